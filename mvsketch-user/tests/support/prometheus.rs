//! A real Prometheus that scrapes one target every second.

use std::fs;
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::monitor::try_get;
use super::{network, require};

const ADDRESS: &str = "127.0.0.1:9090";

pub struct Prometheus {
    server: Child,
    _folder: TempDir,
}

impl Prometheus {
    pub fn scraping(target: &str) -> Self {
        Self::with_jobs(&format!(
            "[{{job_name: mvsketch, scrape_interval: 1s, static_configs: [{{targets: ['{target}']}}]}}]"
        ))
    }

    /// `jobs` is a list in YAML.
    pub fn with_jobs(jobs: &str) -> Self {
        network::private();
        require("prometheus");
        let folder = tempfile::tempdir().unwrap();
        fs::write(
            folder.path().join("config.yml"),
            format!("scrape_configs: {jobs}"),
        )
        .unwrap();
        let server = Command::new("prometheus")
            .args([
                "--config.file=config.yml",
                "--storage.tsdb.path=data",
                "--web.listen-address",
                ADDRESS,
            ])
            .current_dir(&folder)
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        Self {
            server,
            _folder: folder,
        }
    }

    /// The series that an instant query returns: none until the server is ready.
    pub fn query(&self, expression: &str) -> Vec<Value> {
        let encoded: String = expression
            .bytes()
            .map(|byte| format!("%{byte:02x}"))
            .collect();
        match try_get(ADDRESS, &format!("/api/v1/query?query={encoded}")) {
            Ok((200, body)) => serde_json::from_str::<Value>(&body).unwrap()["data"]["result"]
                .as_array()
                .unwrap()
                .clone(),
            Ok((400 | 422, body)) => panic!("{expression}: {body}"),
            _ => Vec::new(),
        }
    }
}

impl Drop for Prometheus {
    fn drop(&mut self) {
        self.server.kill().ok();
        self.server.wait().ok();
    }
}
