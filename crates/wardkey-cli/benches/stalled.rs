//! The gateway's memory with 1,000 clients that have stopped reading endless downloads.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use wardkey_harness::bench::at_most;
use wardkey_harness::{Nginx, Process, free_port};

const STREAMS: usize = 1000;

/// Starts a download, and reads only its status.
fn stall(address: &str, key: &str) -> std::io::Result<TcpStream> {
    let mut stream = TcpStream::connect(address)?;
    let request = format!("GET /proxy/a/large HTTP/1.1\r\nHost: a\r\nAgent-Key: {key}\r\n\r\n");
    stream.write_all(request.as_bytes())?;
    let mut status = [0; 12];
    stream.read_exact(&mut status)?;
    assert_eq!(&status, b"HTTP/1.1 200");
    Ok(stream)
}

fn measure(version: &str, listen_option: &str) -> std::io::Result<()> {
    let folder = tempfile::tempdir()?;
    std::fs::File::create(folder.path().join("large"))?.set_len(1 << 32)?;
    let port = free_port();
    let root = folder.path().display();
    let _origin = Nginx::start(
        port,
        &format!("server {{ listen 127.0.0.1:{port} {listen_option} sndbuf=64k; root {root}; }}"),
    );
    let is_http2 = !listen_option.is_empty();
    let config = format!("services.a = {{ url = 'http://127.0.0.1:{port}', http2 = {is_http2} }}");
    std::fs::write(folder.path().join("wardkey.toml"), config)?;
    let wardkey = |arguments: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_wardkey"));
        command.current_dir(&folder).args(arguments.split(' '));
        command
    };
    let mut gateway = Process::spawn(&mut wardkey(
        "serve --config wardkey.toml --listen 127.0.0.1:0",
    ));
    let address = gateway.word_after("listening on").replace("http://", "");
    let agent = wardkey("--json agent create --owner ada --name bot --service a").output()?;
    let agent: serde_json::Value = serde_json::from_slice(&agent.stdout)?;
    let key = agent["key"].as_str().expect("a key");

    let before = gateway.memory("VmRSS") as f64;
    let streams = (0..STREAMS).map(|_| stall(&address, key));
    let _streams = streams.collect::<Result<Vec<_>, _>>()?;
    let memory_after = |seconds| {
        std::thread::sleep(Duration::from_secs(seconds));
        gateway.memory("VmRSS") as f64
    };
    let filled = memory_after(10);
    let later = memory_after(20);
    let each = (later - before) / STREAMS as f64 / 1024.0;
    let what =
        format!("{version} upstream, {each:.0} KiB a stream: memory after 30 s / after 10 s");
    at_most(&what, later / filled, 1.05);
    Ok(())
}

fn main() -> std::io::Result<()> {
    measure("HTTP/1.1", "")?;
    measure("HTTP/2", "http2")
}
