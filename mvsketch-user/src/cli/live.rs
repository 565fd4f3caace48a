//! The options of the commands that count in the kernel.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::export::ExportOptions;
use super::options::{SketchOptions, parse_epoch};
use crate::epoch::Direction;
use crate::sketch::Seed;
use crate::source::kernel::hook::Choice;
use crate::source::kernel::host::resources;
use crate::source::kernel::{Options, Plan, Selection};

/// What decides the programs and their memory.
#[derive(Clone, Debug, clap::Args)]
pub struct PlanOptions {
    #[command(flatten)]
    sketch: SketchOptions,
    /// Which packets to count
    #[arg(
        long,
        value_name = "D",
        value_enum,
        ignore_case = true,
        default_value_t
    )]
    direction: Directions,
}

#[derive(Clone, Debug, clap::Args)]
pub struct LiveOptions {
    #[command(flatten)]
    plan: PlanOptions,
    /// The length of an epoch: 100ms or more, aligned to the wall clock
    #[arg(long, value_name = "T", default_value = "5s", value_parser = parse_epoch)]
    epoch: Duration,
    /// Where incoming packets are counted; outgoing ones always use TC
    #[arg(
        long,
        value_name = "H",
        value_enum,
        ignore_case = true,
        default_value_t
    )]
    hook: Choice,
    /// The hash seed that a fleet shares, created if it is missing [default: a random seed]
    #[arg(long, value_name = "FILE")]
    seed_file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Directions {
    #[default]
    In,
    Out,
    Both,
}

impl PlanOptions {
    pub fn plan(&self) -> Result<Plan> {
        Ok(Plan {
            views: self.sketch.views()?,
            shape: self.sketch.shape(),
            directions: match self.direction {
                Directions::In => vec![Direction::In],
                Directions::Out => vec![Direction::Out],
                Directions::Both => vec![Direction::In, Direction::Out],
            },
            decap: self.sketch.decap,
            cpus: resources::possible_cpus()?,
        })
    }
}

impl LiveOptions {
    /// The same as [`Self::options`], for a daemon that may store or publish its epochs.
    pub fn exporting(&self, interfaces: &[String], export: &ExportOptions) -> Result<Options> {
        export.check_seed(self.seed_file.is_some())?;
        let mut options = self.options(interfaces)?;
        options.paths.extend(export.paths());
        Ok(options)
    }

    pub fn options(&self, interfaces: &[String]) -> Result<Options> {
        Ok(Options {
            plan: self.plan.plan()?,
            seed: self
                .seed_file
                .as_deref()
                .map_or_else(Seed::random, Seed::read_or_create)?,
            period: self.epoch,
            selection: Selection(interfaces.to_vec()),
            hook: self.hook,
            paths: Vec::from_iter(super::config::path()),
        })
    }
}
