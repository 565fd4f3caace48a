//! SIGHUP: new settings, which the pipeline takes up between two epochs.

use std::sync::Arc;

use anyhow::Result;
use prometheus::{IntGauge, Registry};
use tokio::signal::unix::Signal;
use tokio::task::{spawn, spawn_blocking};

use super::{Duties, supervisor};
use crate::context::{Pending, register};
use crate::detector::Criteria;
use crate::sink::alert::Rule;

/// What can change without a restart.
pub struct Settings {
    pub criteria: Criteria,
    pub rules: Vec<Rule>,
}

/// Reads the settings afresh.
pub type Reload = Arc<dyn Fn() -> Result<Settings> + Send + Sync>;

/// Where new settings come from, and where each part goes.
pub struct Reloader {
    pub read: Reload,
    pub criteria: Pending<Criteria>,
    pub rules: Pending<Vec<Rule>>,
    pub(super) duties: Duties,
}

impl Reloader {
    /// Must be called within the runtime.
    pub fn on_hangup(self, mut hangups: Signal, registry: &Registry) -> Result<()> {
        let help = "0 while the old settings stay because the last reload was refused.";
        let succeeded = IntGauge::new("mvsketch_config_last_reload_successful", help);
        let succeeded = register(registry, succeeded)?;
        succeeded.set(1);
        spawn(async move {
            while let Some(()) = hangups.recv().await {
                supervisor::reloading();
                let read = self.read.clone();
                let reloaded = spawn_blocking(move || read()).await;
                let reloaded = reloaded.unwrap_or_else(|panic| Err(panic.into()));
                succeeded.set(reloaded.is_ok().into());
                match reloaded {
                    Ok(Settings { criteria, rules }) => {
                        let count = rules.len();
                        self.duties.set_rules(count);
                        self.rules.put(rules);
                        self.criteria.put(criteria);
                        log::info!("reloaded the thresholds and rules ({count})");
                    }
                    Err(error) => log::error!("keeping the old settings: {error:#}"),
                }
                supervisor::ready();
            }
        });
        Ok(())
    }
}
