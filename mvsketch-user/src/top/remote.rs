//! Follows a daemon through `/api/v1/report` and `/api/v1/patterns`, across its restarts.

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use std::{io, thread};

use serde::de::DeserializeOwned;
use ureq::Agent;

use super::Update;
use crate::client::{self, Url};

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_BYTES: u64 = 64 << 20;
const LONGEST_PAUSE: f64 = 1.0;

/// The same epoch can come more than once.
pub fn follow(url: Url) -> io::Result<Receiver<Update>> {
    let (sender, updates) = mpsc::sync_channel(1);
    thread::Builder::new()
        .name("follow".into())
        .spawn(move || {
            let agent = url.agent(TIMEOUT);
            loop {
                let update = fetch(&agent, &url);
                // Often enough to see every epoch.
                let pause = update
                    .iter()
                    .flat_map(|(reports, _)| reports)
                    .next()
                    .map_or(LONGEST_PAUSE, |report| report.seconds / 3.0);
                if sender.send(update).is_err() {
                    return;
                }
                thread::sleep(Duration::from_secs_f64(pause.clamp(0.03, LONGEST_PAUSE)));
            }
        })?;
    Ok(updates)
}

fn fetch(agent: &Agent, url: &Url) -> Update {
    let reports = get(agent, url, "/api/v1/report")?;
    // An older daemon has no such route.
    let patterns = get(agent, url, "/api/v1/patterns").unwrap_or_default();
    Ok((reports, patterns))
}

fn get<T: DeserializeOwned>(agent: &Agent, url: &Url, route: &str) -> Result<T, String> {
    let body = agent
        .get(url.with_route(route))
        .call()
        .and_then(|mut response| {
            response
                .body_mut()
                .with_config()
                .limit(MAX_BYTES)
                .read_to_vec()
        })
        .map_err(|error| format!("no daemon at {url}, retrying: {}", client::cause(&error)))?;
    serde_json::from_slice(&body).map_err(|_| format!("{url} answers, but not as mvsketch does"))
}
