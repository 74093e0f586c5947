//! Imports of 100,000 and 1,000,000 rows into SQLite, beside a running server.

use std::io::{BufWriter, Write};
use std::process::Command;
use std::time::{Duration, Instant};

use wardkey::Digest;
use wardkey_harness::bench::at_most;
use wardkey_harness::{Client, Process};

struct Cost {
    seconds: f64,
    peak_mebibytes: f64,
}

fn import(rows: usize) -> std::io::Result<Cost> {
    let folder = tempfile::tempdir()?;
    let mut file = BufWriter::new(std::fs::File::create(folder.path().join("keys.csv"))?);
    writeln!(file, "id,sha256,owner,name,scopes,rate_limit,expires_at")?;
    for n in 0..rows {
        let digest = hex::encode(Digest::of(format!("old-key-{n}")).as_bytes());
        writeln!(
            file,
            "{n},{digest},owner-{},key {n},reports:read,60/min,2040-01-01 00:00:00",
            n / 10
        )?;
    }
    file.into_inner()?.sync_all()?;
    let wardkey = |arguments: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_wardkey"));
        Process::spawn(command.current_dir(&folder).args(arguments.split(' ')))
    };
    let mut server = wardkey("serve --listen 127.0.0.1:0");
    let anonymous = Client::new(server.word_after("listening on"));
    let client = anonymous.bearer(&server.word_after("Bearer"));

    let start = Instant::now();
    let mut import = wardkey("import --from csv keys.csv");
    let mut peak = 0;
    let mut slowest = Duration::ZERO;
    let mut answers = 0;
    while let Some(memory) = import.memory_if_running("VmHWM") {
        let asked = Instant::now();
        client.get("/v1/whoami").expect(200);
        slowest = slowest.max(asked.elapsed());
        peak = memory;
        answers += 1;
        std::thread::sleep(Duration::from_millis(20));
    }
    assert!(import.wait().success(), "{}", import.output());
    let seconds = start.elapsed().as_secs_f64();
    let mebibytes = peak as f64 / f64::from(1 << 20);
    println!(
        "{rows} rows: {seconds:.1} s, {mebibytes:.0} MiB; the server gave {answers} \
         answers, the slowest in {slowest:.0?}"
    );
    wardkey_harness::eventually("an imported key", || {
        (anonymous.bearer("old-key-7").get("/v1/whoami").status == 200).then_some(())
    });
    Ok(Cost {
        seconds,
        peak_mebibytes: mebibytes,
    })
}

fn main() -> std::io::Result<()> {
    let small = import(100_000)?;
    let large = import(1_000_000)?;
    at_most(
        "time, 1,000,000 / 100,000 rows",
        large.seconds / small.seconds,
        12.0,
    );
    at_most("peak MiB", large.peak_mebibytes, 256.0);
    Ok(())
}
