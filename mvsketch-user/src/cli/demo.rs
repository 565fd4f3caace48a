//! `mvsketch demo`

use std::time::Duration;

use anyhow::Result;

use super::export::ExportOptions;
use super::live::LiveOptions;
use super::options::DaemonOptions;
use crate::sink::print::Format;
use crate::source::demo;
use crate::units::parse_duration;

#[derive(clap::Args)]
// The demo is there to show the XDP program, which `auto` avoids on a veth.
#[command(mut_arg("hook", |hook| hook.default_value("xdp")))]
pub struct Options {
    /// How long to run
    #[arg(long, value_name = "T", default_value = "30s", value_parser = parse_duration)]
    duration: Duration,
    #[command(flatten)]
    live: LiveOptions,
    #[command(flatten)]
    daemon: DaemonOptions,
    #[command(flatten)]
    export: ExportOptions,
}

pub fn run(options: Options) -> Result<()> {
    let live = options.live.exporting(&[], &options.export)?;
    options
        .export
        .run(options.daemon.daemon(Format::Table)?, |daemon| {
            demo::open(live, options.duration, &daemon.context)
        })
}
