//! Runs a live source until it ends or a signal comes.
//!
//! The source, the detector and the HTTP server each have a thread, and sinks that write have
//! their own, so that nothing outside can delay a swap.

mod health;
mod stop;

use std::net::SocketAddr;
use std::sync::mpsc;
use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow};
use prometheus::{Histogram, HistogramOpts, IntGauge, Opts, Registry};
use tokio::signal::unix::{SignalKind, signal};

pub use health::Health;
pub use stop::Stop;

use crate::detector::{Criteria, Detector};
use crate::sink::Sink;
use crate::sink::http::{self, Port};
use crate::sink::metrics::{Metrics, register};
use crate::sink::print::{Format, QueuedPrinter};
use crate::source::Source;

/// What a source and the sinks share with the daemon.
#[derive(Clone, Default)]
pub struct Context {
    pub registry: Registry,
    pub health: Health,
    pub stop: Stop,
}

pub struct Daemon {
    pub context: Context,
    criteria: Criteria,
    format: Format,
    port: Port,
    sinks: Vec<Box<dyn Sink>>,
}

impl Daemon {
    /// Claims the port and starts no thread, so that a source can still drop privileges.
    pub fn new(listen: SocketAddr, criteria: Criteria, format: Format) -> Result<Self> {
        let context = Context::default();
        let build = Opts::new(
            "mvsketch_build_info",
            "Always 1: the version is in the label.",
        );
        let build = build.const_label("version", env!("CARGO_PKG_VERSION"));
        register(&context.registry, IntGauge::with_opts(build))?.set(1);
        Ok(Self {
            context,
            criteria,
            format,
            port: Port::claim(listen)?,
            sinks: Vec::new(),
        })
    }

    pub fn add_sink(&mut self, sink: impl Sink + 'static) {
        self.sinks.push(Box::new(sink));
    }

    pub fn run(mut self, mut source: impl Source + 'static) -> Result<()> {
        let Context {
            registry,
            health,
            stop,
        } = self.context.clone();
        let metrics = Metrics::new(&registry)?;
        self.add_sink(metrics.clone());
        if self.format != Format::None {
            self.add_sink(QueuedPrinter::start(self.format, &registry, stop.clone())?);
        }
        let detection_time = timer(
            &registry,
            "detection",
            "Time to find an epoch's heavy flows.",
        )?;

        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let entered = runtime.enter();
        for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
            let (mut signals, stop) = (signal(kind)?, stop.clone());
            runtime.spawn(async move {
                signals.recv().await;
                stop.request();
            });
        }
        runtime.spawn(http::serve(self.port.listen()?, metrics, health.clone()));
        drop(entered);

        // If detection falls behind, the source waits and its epochs grow. Nothing is lost.
        let (sealed, epochs) = mpsc::sync_channel(1);
        let source_stop = stop.clone();
        let source =
            thread::Builder::new()
                .name("source".into())
                .spawn(move || -> Result<()> {
                    while let Some(epoch) = source.next_epoch(&source_stop)? {
                        sealed.send(epoch)?;
                    }
                    Ok(())
                })?;
        let (criteria, mut sinks) = (self.criteria, self.sinks);
        let detection = runtime.spawn_blocking(move || {
            let mut detector = Detector::default();
            for epoch in epochs {
                health.advance(epoch.period);
                let began = Instant::now();
                let outcome = detector.detect(epoch, &criteria);
                detection_time.observe(began.elapsed().as_secs_f64());
                sinks.iter_mut().for_each(|sink| sink.accept(&outcome));
            }
            sinks.iter_mut().for_each(|sink| sink.finish());
        });
        let detected = runtime.block_on(detection);
        stop.request();
        source
            .join()
            .map_err(|_| anyhow!("the source's thread panicked"))??;
        Ok(detected?)
    }
}

/// Registers the histogram `mvsketch_NAME_duration_seconds`.
pub fn timer(registry: &Registry, name: &str, help: &str) -> Result<Histogram> {
    let options = HistogramOpts::new(format!("mvsketch_{name}_duration_seconds"), help);
    register(
        registry,
        Histogram::with_opts(options.buckets(vec![0.001, 0.005, 0.025, 0.1, 0.5, 2.5])),
    )
}
