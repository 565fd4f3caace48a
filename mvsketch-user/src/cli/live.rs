//! The options of the commands that count in the kernel.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use rustix::fs::{Access, AtFlags, CWD, accessat};

use super::config::Invocation;
use super::daemon::DaemonOptions;
use super::export::ExportOptions;
use super::options::{SketchOptions, parse_epoch};
use crate::context::Context;
use crate::epoch::Direction;
use crate::error::usage;
use crate::sink::print::Format;
use crate::sketch::Seed;
use crate::source::kernel::host::resources;
use crate::source::kernel::{Choice, KernelSource, Options, Plan};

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

/// A daemon that counts in the kernel.
#[derive(clap::Args)]
pub struct MonitorOptions {
    #[command(flatten)]
    live: LiveOptions,
    #[command(flatten)]
    daemon: DaemonOptions,
    #[command(flatten)]
    export: ExportOptions,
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
    pub fn check(&self) -> Result<()> {
        self.hook.check(&self.plan.plan()?)?;
        match self.seed_file.as_deref() {
            Some(path) if path.try_exists().is_ok_and(|exists| !exists) => check_creatable(path),
            Some(path) => Seed::read(path).map(drop),
            None => Ok(()),
        }
    }

    pub fn options(&self, interfaces: &[String], invocation: &Invocation) -> Result<Options> {
        Ok(Options {
            plan: self.plan.plan()?,
            seed: self
                .seed_file
                .as_deref()
                .map_or_else(Seed::random, Seed::read_or_create)?,
            period: self.epoch,
            interfaces: interfaces.to_vec(),
            wait: false,
            hook: self.hook,
            paths: Vec::from_iter(invocation.path.clone()),
        })
    }
}

impl MonitorOptions {
    pub fn check(&self) -> Result<()> {
        self.export.check_seed(self.live.seed_file.is_some())?;
        self.live.check()?;
        self.export.check()
    }

    pub fn run(
        &self,
        interfaces: &[String],
        default_format: Format,
        invocation: &Invocation,
        open: impl FnOnce(Options, &Context) -> Result<KernelSource>,
    ) -> Result<()> {
        self.export.check_seed(self.live.seed_file.is_some())?;
        let mut options = self.live.options(interfaces, invocation)?;
        options.paths.extend(self.export.paths());
        let daemon = self.daemon.daemon(default_format, invocation)?;
        self.export
            .run(daemon, |daemon| open(options, &daemon.context))
    }
}

fn check_creatable(seed_file: &Path) -> Result<()> {
    let folder = seed_file.with_file_name(".");
    accessat(
        CWD,
        folder,
        Access::WRITE_OK | Access::EXEC_OK,
        AtFlags::EACCESS,
    )
    .map_err(|error| {
        usage!(
            "cannot create the seed file {}: {error}",
            seed_file.display()
        )
    })
}
