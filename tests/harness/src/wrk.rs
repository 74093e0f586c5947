use std::process::Command;

use tempfile::TempDir;

use crate::program;

/// The load generator wrk, on one thread, sending each of some keys in turn.
pub struct Wrk {
    folder: TempDir,
    keys: usize,
}

/// What one run has done.
pub(crate) struct Run {
    pub(crate) requests: f64,
    pub(crate) per_second: f64,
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
        Self {
            folder,
            keys: keys.len(),
        }
    }

    /// Runs until one run has sent every key, so that the server has them all cached.
    pub fn warm(&self, url: &str) {
        let mut seconds = 1;
        while self.run(url, seconds).requests < self.keys as f64 {
            seconds *= 2;
        }
    }

    /// Sends requests on 64 connections. Every answer must be a success.
    pub(crate) fn run(&self, url: &str, seconds: u32) -> Run {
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
        let read = || {
            let (before, _) = report.split_once(" requests in")?;
            let (_, after) = report.split_once("Requests/sec:")?;
            Some(Run {
                requests: before.split_whitespace().last()?.parse().ok()?,
                per_second: after.split_whitespace().next()?.parse().ok()?,
            })
        };
        read().unwrap_or_else(|| panic!("{report}"))
    }
}
