//! `mvsketch analyze`: reports from capture files.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::config::Invocation;
use super::export::parse_node;
use super::offline::OfflineOptions;
use super::options::{Directions, ReportOptions, SketchOptions, parse_epoch};
use crate::context::Stop;
use crate::detector::Outcome;
use crate::epoch::Direction;
use crate::error::usage;
use crate::machine::available_memory;
use crate::network::{Definitions, Networks};
use crate::pipeline::Pipeline;
use crate::sink::Sink;
use crate::sink::omissions::Omissions;
use crate::sink::print::Format;
use crate::sink::snapshot::Folder;
use crate::sketch::{Cell, Seed, Shape};
use crate::source::capture::{Capture, Counter, Cut, Timeline, file_size, printable, twins};
use crate::source::framing::Framing;
use crate::source::kernel::host::resources::raise_limits;
use crate::units::memory;
use crate::view::View;

const EXAMPLES: &str = "\
Examples:
  # The heavy flows of a whole capture
  mvsketch analyze incident.pcap

  # The busiest destination networks, and what changed, every 5 seconds
  mvsketch analyze incident.pcap --epoch 5s --view dst/24";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// pcap or pcapng, plain or compressed with gzip, zstd, xz, bzip2 or lz4; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// A length on the capture's clock, such as 5s; all for one epoch; file for one in each file
    #[arg(long, value_name = "T", default_value = "all", value_parser = parse_cut)]
    epoch: Cut,
    /// The link's MTU, such as 1500: count a packet that an offload joined as its frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(576..=65536))]
    mtu: Option<u32>,
    #[command(flatten)]
    offline: OfflineOptions,
    /// The hash seed [default: a fixed, public one]
    #[arg(long, value_name = "FILE")]
    seed_file: Option<PathBuf>,
    /// Write each epoch's sketches as one file
    #[arg(long, value_name = "DIR")]
    snapshot_dir: Option<PathBuf>,
    /// The node's name in snapshots [default: made from the files' names]
    #[arg(long, value_name = "NAME", value_parser = parse_node)]
    node: Option<String>,
    #[command(flatten)]
    sketch: SketchOptions,
    #[command(flatten)]
    framing: Framing,
    #[command(flatten)]
    networks: Definitions,
    /// Which of --local's directions to report
    #[arg(
        long,
        value_name = "D",
        value_enum,
        ignore_case = true,
        default_value = "both"
    )]
    direction: Directions,
    #[command(flatten)]
    report: ReportOptions,
}

pub fn run(options: Options, invocation: &Invocation) -> Result<()> {
    let (views, criteria) = (options.sketch.views()?, options.report.criteria());
    let seed = options.seed()?;
    let (networks, directions) = options.networks(&views, invocation)?;
    check_memory(
        views.len() * directions.len().max(1),
        options.sketch.shape(),
    )?;
    // Files that overlap in time are all open at once.
    raise_limits();
    options.prepare_standard_input()?;
    let progress = options.progress_bar();
    let twins = twins(&options.files);
    let timeline = Timeline::open(&options.files, &View::reserved(&views), progress.clone())?;
    twins.iter().for_each(|twins| log::warn!("{twins}"));
    let counter = Counter::new(&views, options.sketch.shape(), &seed, options.sketch.decap)?;
    let counter = counter.with_networks(networks, directions)?;
    let counter = counter.with_mtu(options.mtu).with_framing(options.framing);
    let mut capture = Capture::new(timeline, options.epoch, counter);

    let node = options.node.clone().unwrap_or_else(|| options.input_name());
    let folder = options
        .snapshot_dir
        .as_ref()
        .map(|path| Folder::open(path, &node))
        .transpose()?;
    let mut printer = options.offline.printer(folder.is_some());
    let mut is_empty = true;
    let mut pipeline = Pipeline::new(criteria).only(has_packets);
    if let Some(folder) = folder {
        pipeline.add(folder);
    }
    if options.offline.format != Format::Table {
        let (mut omissions, progress) = (Omissions::all(), &progress);
        pipeline.add(move |outcome: &Outcome| progress.suspend(|| omissions.accept(outcome)));
    }
    pipeline.add(|outcome: &Outcome| {
        is_empty = false;
        progress.suspend(|| printer.accept(outcome))
    });
    let result = pipeline.run(&mut capture, &Stop::default());
    progress.finish_and_clear();
    // They bear on what was printed, even if its reader has left.
    (capture.doubts().iter()).for_each(|doubt| log::warn!("{doubt}"));
    result?;

    let mut faults = capture.timeline.faults;
    match (faults.len(), is_empty) {
        (0, false) => Ok(()),
        (0, true) => {
            log::warn!("the input holds no packets");
            Ok(())
        }
        (1, true) => Err(faults.remove(0)),
        _ => {
            faults.iter().for_each(|fault| log::warn!("{fault:#}"));
            anyhow::bail!("not all of the input could be read, so the result is partial")
        }
    }
}

impl Options {
    pub fn check(&self, invocation: &Invocation) -> Result<()> {
        self.networks(&self.sketch.views()?, invocation)?;
        self.seed().map(drop)
    }

    /// With the directions by address. A `direction` in a file may be meant for a daemon.
    fn networks(
        &self,
        views: &[View],
        invocation: &Invocation,
    ) -> Result<(Networks, Vec<Direction>)> {
        let networks = self.networks.read(views)?;
        match networks.has_local {
            true => Ok((networks, self.direction.each())),
            false if invocation.is_typed("--direction") => Err(usage!(
                "--direction needs --local, since a capture's packets have none of their own"
            )),
            false => Ok((networks, Vec::new())),
        }
    }

    fn seed(&self) -> Result<Arc<Seed>> {
        (self.seed_file.as_deref()).map_or(Ok(Seed::fixed()), Seed::read)
    }

    /// The first file's name, and a checksum of all the paths, since names repeat across folders.
    fn input_name(&self) -> String {
        let whole = |path: &PathBuf| match file_size(path) {
            Some(_) => path.canonicalize().unwrap_or_else(|_| path.clone()),
            None => format!("{}/pipe", fastrand::u64(..)).into(),
        };
        let mut paths: Vec<PathBuf> = self.files.iter().map(whole).collect();
        paths.sort();
        let name = printable(&paths[0].file_name().unwrap_or_default().to_string_lossy());
        format!(
            "{name}@{:08x}",
            crc32fast::hash(format!("{paths:?}").as_bytes())
        )
    }

    fn prepare_standard_input(&self) -> Result<()> {
        match self
            .files
            .iter()
            .filter(|path| path.as_os_str() == "-")
            .count()
        {
            0 => Ok(()),
            1 if io::stdin().is_terminal() => Err(usage!(
                "- reads a capture from a pipe, and standard input is a terminal"
            )),
            1 => {
                outlive_one_interrupt();
                Ok(())
            }
            _ => Err(usage!("- can be given only once")),
        }
    }

    /// It draws on standard error, and only if that is a terminal.
    fn progress_bar(&self) -> ProgressBar {
        let size: Option<u64> = self.files.iter().map(|path| file_size(path)).sum();
        let (bar, template) = match size {
            Some(size) => (
                ProgressBar::new(size),
                "{wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left",
            ),
            None => (ProgressBar::no_length(), "{decimal_bytes} read"),
        };
        bar.with_style(ProgressStyle::with_template(template).expect("the template is valid"))
            .with_finish(ProgressFinish::AndClear)
    }
}

fn has_packets(outcome: &Outcome) -> bool {
    outcome.reports.iter().any(|report| report.packets > 0)
}

fn check_memory(views: usize, shape: Shape) -> Result<()> {
    // Two sealed epochs, and about as much again as one for the open table and the detector.
    let needed = (3 * views * shape.buckets() * size_of::<Cell>()) as u64;
    match available_memory() {
        Some(free) if needed > free => Err(usage!(
            "{views} views of {shape} need {}, and the limit is the {} available; \
             lower --width or --rows, or use fewer views",
            memory(needed),
            memory(free)
        )),
        _ => Ok(()),
    }
}

/// Ctrl-C reaches the whole of `tcpdump -w - | mvsketch analyze -`. It ends tcpdump, and with it
/// our input, and then we report. A second one ends us.
fn outlive_one_interrupt() {
    extern "C" fn ignore(_signal: libc::c_int) {}
    // SAFETY: all zeros is a valid `sigaction`, and a handler that does nothing is always safe.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = ignore as *const () as libc::sighandler_t;
        action.sa_flags = libc::SA_RESETHAND | libc::SA_RESTART;
        libc::sigaction(libc::SIGINT, &action, std::ptr::null_mut());
    }
}

fn parse_cut(text: &str) -> Result<Cut, String> {
    match text.to_ascii_lowercase().as_str() {
        "all" => Ok(Cut::All),
        "file" => Ok(Cut::File),
        _ => parse_epoch(text)
            .map(Cut::Every)
            .map_err(|error| format!("{error}; or write all or file")),
    }
}
