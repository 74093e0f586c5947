use std::process::Command;

use tempfile::TempDir;

use crate::program;

/// The load generator wrk, on one thread, sending each of some keys in turn.
pub struct Wrk {
    folder: TempDir,
}

impl Wrk {
    pub fn with_keys(keys: impl Iterator<Item = impl AsRef<str>>) -> Self {
        let folder = TempDir::new().expect("a folder");
        let script = r#"
            local requests, at = {}, 0
            function init()
              for key in io.lines("keys") do
                requests[#requests + 1] = wrk.format(nil, nil, { Authorization = "Bearer " .. key })
              end
              math.randomseed(os.time())
              at = math.random(#requests)
            end
            function request()
              at = at % #requests + 1
              return requests[at]
            end"#;
        let mut keys: Vec<String> = keys.map(|key| format!("{}\n", key.as_ref())).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut keys);
        std::fs::write(folder.path().join("keys"), keys.concat()).expect("a file");
        std::fs::write(folder.path().join("keys.lua"), script).expect("a file");
        Self { folder }
    }

    /// Measures requests a second on 64 connections. Every answer must be a success.
    pub fn run(&self, url: &str, seconds: u32) -> f64 {
        let options = [
            "-t1",
            "-c64",
            "--timeout",
            "10",
            "-s",
            "keys.lua",
            "-d",
            &seconds.to_string(),
            url,
        ];
        let output = Command::new(program("wrk"))
            .current_dir(&self.folder)
            .args(options)
            .output()
            .expect("wrk");
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(
            !report.contains("Non-2xx") && !report.contains("Socket errors"),
            "{report}"
        );
        let rate = report
            .split_once("Requests/sec:")
            .and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
        rate.unwrap_or_else(|| panic!("{report}"))
    }
}
