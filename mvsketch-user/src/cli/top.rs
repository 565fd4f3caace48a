//! `mvsketch top`

use std::io::{self, IsTerminal};
use std::sync::mpsc;
use std::thread;

use anyhow::{Result, anyhow};

use super::config::Invocation;
use super::live::LiveOptions;
use super::options::ReportOptions;
use crate::client::{Credentials, Daemon, Url};
use crate::context::Context;
use crate::detector::Outcome;
use crate::directory::Directory;
use crate::error::usage;
use crate::history::{Chart, History, Limits};
use crate::pipeline::Pipeline;
use crate::report::{Patterns, Report};
use crate::sink::history::Chronicler;
use crate::source::kernel::KernelSource;
use crate::top::{self, Answer, Archive, Question};

const EXAMPLES: &str = "\
Examples:
  # Show the daemon on this host
  mvsketch top

  # Count on eth0, with no daemon
  sudo mvsketch top -i eth0 --epoch 1s";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
// A daemon has made its own choices of what to count and report.
#[command(mut_args(|option| match option.get_id().as_str() {
    "url" | "token_file" | "tls_ca" | "interfaces" | "names" | "geo_db" => option,
    _ => option.requires("interfaces").conflicts_with("url"),
}))]
pub struct Options {
    /// The daemon to show
    #[arg(
        long,
        value_name = "URL",
        default_value = "http://127.0.0.1:10880",
        conflicts_with = "interfaces"
    )]
    url: Url,
    #[command(flatten)]
    credentials: Credentials,
    /// Count on this interface or pattern, with no daemon; repeatable. The options below need it, except --names and --geo-db
    #[arg(short, long = "interface", value_name = "IFACE", num_args = 1..)]
    interfaces: Vec<String>,
    #[command(flatten)]
    live: LiveOptions,
    #[command(flatten)]
    report: ReportOptions,
}

impl Options {
    pub fn check(&self) -> Result<()> {
        match self.interfaces.is_empty() {
            true => Daemon::at(&self.url, &self.credentials).map(drop),
            false => self.live.check(),
        }
    }
}

pub fn run(options: Options, invocation: &Invocation) -> Result<()> {
    if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        return Err(usage!(
            "top needs a terminal; a script can read /api/v1/report"
        ));
    }
    let criteria = options.report.criteria()?;
    if options.interfaces.is_empty() {
        let daemon = Daemon::at(&options.url, &options.credentials)?;
        let (updates, directory) = (top::follow(daemon.clone())?, criteria.directory.clone());
        let archive = Archive::start(move |question| {
            let mut answer = top::recall(&daemon, question)?;
            label(&mut answer.reports, &directory);
            Ok(answer)
        })?;
        return top::show(&options.url.to_string(), archive, || {
            let mut update = updates.try_recv()?;
            (update.iter_mut()).for_each(|(reports, _)| label(reports, &criteria.directory));
            Ok(update)
        });
    }

    let context = Context::default();
    let mut source = KernelSource::open(
        options.live.options(&options.interfaces, invocation)?,
        &context,
    )?;
    let (sender, updates) = mpsc::sync_channel(16);
    let history = History::new(Limits::DAY, criteria.clone());
    let mut pipeline = Pipeline::new(criteria).only(|outcome| !outcome.epoch.is_sliver());
    pipeline.add(Chronicler::start(history.clone(), None)?);
    let archive = Archive::start(move |question| recall(&history, question))?;
    pipeline.add(move |outcome: &Outcome| {
        let patterns = Patterns::without_samples(&outcome.epoch);
        sender
            .try_send(Ok((outcome.reports.clone(), patterns)))
            .ok();
        Ok(())
    });
    let stop = context.stop.clone();
    let counting = thread::Builder::new()
        .name("source".into())
        .spawn(move || pipeline.run(&mut source, &stop))?;
    let shown = top::show(&options.interfaces.join(" "), archive, || {
        updates.try_recv()
    });
    context.stop.request();
    counting
        .join()
        .map_err(|_| anyhow!("the source's thread panicked"))??;
    shown
}

fn label(reports: &mut [Report], directory: &Directory) {
    let flows = (reports.iter_mut()).flat_map(|it| it.hitters.iter_mut().chain(&mut it.changers));
    flows.for_each(|flow| directory.label(flow));
}

fn recall(history: &History, question: Question) -> Result<Answer, String> {
    let chart = Chart {
        view: Some(question.topic.0.to_string()),
        direction: question.topic.1,
        flows: 0,
        ..Chart::default()
    };
    Ok(Answer {
        reports: history.reports(question.interval)?,
        patterns: history.patterns(question.interval)?,
        steps: history.timeline(question.charted, &chart)?.steps,
    })
}
