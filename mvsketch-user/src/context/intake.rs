//! How a reload hands networks to a source that looks them up.

use std::sync::{Arc, OnceLock};

use anyhow::Result;

use crate::network::Networks;

type Take = Box<dyn Fn(&Networks) -> Result<()> + Send + Sync>;

/// Clones lead to the same source.
#[derive(Clone, Default)]
pub struct Intake(Arc<OnceLock<Take>>);

impl Intake {
    pub fn take_with(&self, take: impl Fn(&Networks) -> Result<()> + Send + Sync + 'static) {
        self.0.get_or_init(|| Box::new(take));
    }

    /// Returns once the source has them, which for a long list takes a while.
    pub fn give(&self, networks: &Networks) -> Result<()> {
        self.0.get().map_or(Ok(()), |take| take(networks))
    }
}
