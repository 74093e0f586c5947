//! An LLM's stream of small events through the gateway, metered against unmetered, and the
//! gateway's memory with a 100 MB answer.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::Instant;

use wardkey_harness::Process;
use wardkey_harness::bench::{at_least, at_most, interleave};

const EVENTS: usize = 50_000;
const EVENT: &str = r#"data: {"id":"chatcmpl-1","object":"chat.completion.chunk","created":1800000000,"model":"small","choices":[{"index":0,"delta":{"content":" word"},"finish_reason":null}],"usage":null}"#;
const USAGE: &str = r#""usage":{"prompt_tokens":1,"completion_tokens":1}"#;

/// Answers a request whose `X-Size` is a number of events, or of megabytes in one JSON document.
fn answer(stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut request = BufReader::new(&stream);
    let head: Vec<String> = (&mut request)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let number = |name| {
        head.iter()
            .find_map(|line| line.strip_prefix(name)?.parse::<usize>().ok())
            .unwrap_or(0)
    };
    let mut body = vec![0; number("content-length: ")];
    request.read_exact(&mut body)?;

    let mut output = BufWriter::new(&stream);
    output
        .write_all(b"HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n")?;
    let mut send = |chunk: &str| {
        write!(output, "{:x}\r\n{chunk}\r\n", chunk.len())?;
        output.flush()
    };
    if String::from_utf8_lossy(&body).contains("stream") {
        let event = format!("{EVENT}\n\n");
        (0..number("x-size: ")).try_for_each(|_| send(&event))?;
        send(&format!(
            "data: {{\"choices\":[],{USAGE}}}\n\ndata: [DONE]\n\n"
        ))?;
    } else {
        let text = "word ".repeat(2000);
        send("{\"text\":\"")?;
        (0..number("x-size: ") * 100).try_for_each(|_| send(&text))?;
        send(&format!("\",{USAGE}}}"))?;
    }
    send("")
}

/// Makes a call, and returns how many bytes came.
fn call(address: &str, key: &str, service: &str, size: usize, body: &str) -> u64 {
    let mut stream = TcpStream::connect(address).expect("a connection");
    let request = format!(
        "POST /proxy/{service}/v1/chat/completions HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\
         Agent-Key: {key}\r\nX-Size: {size}\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    stream.write_all(request.as_bytes()).expect("a request");
    io::copy(&mut stream, &mut io::sink()).expect("an answer")
}

fn main() -> io::Result<()> {
    let upstream = TcpListener::bind("127.0.0.1:0")?;
    let url = format!("http://{}", upstream.local_addr()?);
    std::thread::spawn(move || upstream.incoming().try_for_each(|stream| answer(stream?)));
    let folder = tempfile::tempdir()?;
    let config =
        format!("[services]\nplain.url = '{url}'\nmetered = {{ url = '{url}', api = 'openai' }}");
    std::fs::write(folder.path().join("wardkey.toml"), config)?;
    let wardkey = |arguments: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_wardkey"));
        command.current_dir(&folder).args(arguments.split(' '));
        command
    };
    let mut gateway = Process::spawn(&mut wardkey(
        "serve --config wardkey.toml --listen 127.0.0.1:0 --workers 1",
    ));
    let address = gateway.word_after("listening on").replace("http://", "");
    let agent = "--json agent create --owner ada --name bot --service plain --service metered --quota 1000000/day";
    let agent: serde_json::Value = serde_json::from_slice(&wardkey(agent).output()?.stdout)?;
    let key = agent["key"].as_str().expect("a key");

    let with_usage = r#"{"model":"small","stream":true,"stream_options":{"include_usage":true}}"#;
    let without_usage = r#"{"model":"small","stream":true}"#;
    let variants = [
        ("plain", with_usage),
        ("metered", with_usage),
        ("metered", without_usage),
    ];
    let rates = interleave(variants.len(), 15, |which| {
        let (service, body) = variants[which];
        let start = Instant::now();
        assert!(call(&address, key, service, EVENTS, body) as usize > EVENTS * EVENT.len());
        EVENTS as f64 / start.elapsed().as_secs_f64()
    });
    for (what, rate) in [("asks for usage", rates[1]), ("does not ask", rates[2])] {
        let what = format!(
            "a client that {what}: metered {rate:.0} / unmetered {:.0} events a second",
            rates[0]
        );
        at_least(&what, rate / rates[0], 0.8);
    }

    for (what, body, size_of_10_mb) in [
        ("one document", r#"{"model":"small"}"#, 10),
        ("events", without_usage, 10_000_000 / EVENT.len()),
    ] {
        let peak_after = |size| {
            assert!(call(&address, key, "metered", size, body) >= 10_000_000);
            gateway.memory("VmHWM") as f64
        };
        let (small, large) = (peak_after(size_of_10_mb), peak_after(size_of_10_mb * 10));
        at_most(
            &format!("{what}: peak memory after 100 MB / after 10 MB"),
            large / small,
            1.05,
        );
    }
    Ok(())
}
