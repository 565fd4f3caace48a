//! Runs a program over varied flows, behind the driver of `xtask/baselines`.

use std::os::fd::{AsFd, AsRawFd};
use std::sync::Mutex;

use anyhow::{Context, Result, bail, ensure};
use aya::maps::{Map, MapData, ProgramArray};
use aya::programs::{ProgramFd, SchedClassifier, TestRun, TestRunAttrs, TestRunOptions, Xdp};
use aya::{Ebpf, EbpfLoader};
use memmap2::{MmapMut, MmapOptions};
use mvsketch_user::source::demo::network::Sender;
use workload::{Packet, Workload, cpu_seconds};

const TRACE_LENGTH: usize = 1 << 22;
const XDP_PASS: u32 = 2;

/// The frame whose addresses, ports and protocol the driver rewrites.
#[derive(Clone, Copy, PartialEq)]
pub enum Frame {
    Ipv4,
    Longer,
    Tagged,
    Ipv6,
    Vxlan,
}

#[derive(Clone, Copy)]
pub enum Target<'a> {
    Xdp(&'a ProgramFd),
    Tc(&'a ProgramFd),
}

pub struct Meter {
    object: Ebpf,
    frame: Vec<u8>,
    trace: Mutex<MmapMut>,
    /// For XDP, and for TC.
    targets: Mutex<[ProgramArray<MapData>; 2]>,
}

impl Frame {
    /// Its bytes, and the offsets of the source, the destination, the ports and the protocol.
    fn build(self) -> (Vec<u8>, [u8; 4]) {
        let ipv4 = |packet: Packet| [&packet.headers()[..], &[0; 6]].concat();
        let plain = ipv4(Packet {
            proto: 17,
            bytes: 60,
            ..Packet::default()
        });
        let after = |start: u8| [26, 30, 34, 23].map(|offset| start + offset);
        match self {
            Self::Ipv4 => (plain, after(0)),
            Self::Longer => ([plain, vec![0; 68]].concat(), after(0)),
            Self::Tagged => (
                [&plain[..12], &[0x81, 0, 0, 7], &plain[12..]].concat(),
                after(4),
            ),
            Self::Ipv6 => (
                [
                    &plain[..12],
                    &[0x86, 0xdd, 0x60, 0, 0, 0, 0, 20],
                    &[0x20; 54],
                ]
                .concat(),
                [34, 50, 54, 20],
            ),
            Self::Vxlan => {
                let outer = ipv4(Packet {
                    proto: 17,
                    dport: 4789,
                    bytes: 110,
                    ..Packet::default()
                });
                ([&outer[..50], &plain].concat(), after(50))
            }
        }
    }
}

impl Meter {
    pub fn new(frame: Frame) -> Result<Self> {
        let (frame, offsets) = frame.build();
        let mut object = EbpfLoader::new()
            .override_global("OFFSETS", &offsets, true)
            .load(aya::include_bytes_aligned!(
                "../../../baselines/baselines.bpf.o"
            ))?;
        for (name, program) in object.programs_mut() {
            match program {
                aya::programs::Program::Xdp(program) => program.load(),
                other => <&mut SchedClassifier>::try_from(other)?.load(),
            }
            .with_context(|| format!("cannot load {name}: the benchmarks need Linux 5.18"))?;
        }
        let mut map = |name| object.take_map(name).context("the object lacks a map");
        let Map::Array(trace) = map("TRACE")? else {
            bail!("TRACE is no array")
        };
        // SAFETY: the programs only read the trace, and never while it is being written.
        let trace = unsafe {
            MmapOptions::new()
                .len(16 * TRACE_LENGTH)
                .map_mut(trace.fd().as_fd().as_raw_fd())
        }?;
        let targets = Mutex::new([
            map("XDP_TARGET")?.try_into()?,
            map("TC_TARGET")?.try_into()?,
        ]);
        Ok(Self {
            object,
            frame,
            trace: Mutex::new(trace),
            targets,
        })
    }

    /// One of the programs of `xtask/baselines`.
    pub fn baseline(&self, name: &str) -> Result<&ProgramFd> {
        Ok(self
            .object
            .program(name)
            .context("no such baseline")?
            .fd()?)
    }

    pub fn fill(&self, workload: Workload) {
        let packets = Workload {
            packets: TRACE_LENGTH,
            ..workload
        }
        .epoch(1, 0);
        let mut trace = self.trace.lock().expect("no holder panics");
        for (entry, packet) in trace.chunks_exact_mut(16).zip(packets) {
            entry[..12].copy_from_slice(&packet.headers()[26..38]);
            entry[12] = packet.proto;
        }
    }

    pub fn aim(&self, target: Target) -> Result<()> {
        let [xdp, tc] = &mut *self.targets.lock().expect("no holder panics");
        Ok(match target {
            Target::Xdp(program) => xdp.set(0, program, 0),
            Target::Tc(program) => tc.set(0, program, 0),
        }?)
    }

    /// The CPU time for each packet, in nanoseconds, of the driver and the target aimed at.
    pub fn time(&self, target: Target, packets: u32) -> Result<f64> {
        let options = TestRunOptions {
            data_in: Some(&self.frame),
            repeat: packets,
            ..TestRunOptions::new()
        };
        let mut ran = None;
        let seconds = cpu_seconds(|| {
            ran = Some(match target {
                Target::Xdp(_) => self
                    .program::<Xdp>("drive_xdp")
                    .and_then(|driver| Ok(driver.test_run(options)?.return_value == XDP_PASS)),
                Target::Tc(_) => self
                    .program::<SchedClassifier>("drive_tc")
                    .and_then(|driver| Ok(driver.test_run(options)?.return_value == u32::MAX)),
            });
        });
        ensure!(
            ran.context("no run")??,
            "the driver did not reach its target"
        );
        Ok(seconds * 1e9 / f64::from(packets))
    }

    /// Whether the kernel lets a test run send its frames. Some forbid it.
    pub fn has_live_frames(&self, ifindex: u32) -> bool {
        self.transmit_live(ifindex, 1).is_ok()
    }

    /// Really sends frames out of a link of this namespace: as XDP live frames, or where the
    /// kernel forbids those, much more slowly through the link's packet socket.
    pub fn transmit(&self, ifindex: u32, socket: &Sender, packets: u32) -> Result<()> {
        if self.has_live_frames(ifindex) {
            return self.transmit_live(ifindex, packets);
        }
        let (trace, mut frame) = (
            self.trace.lock().expect("no holder panics"),
            self.frame.clone(),
        );
        let flows = trace
            .chunks_exact(16)
            .cycle()
            .skip(fastrand::usize(..TRACE_LENGTH));
        for flow in flows.take(packets as usize) {
            frame[26..38].copy_from_slice(&flow[..12]);
            frame[23] = flow[12];
            socket.send(&frame)?;
        }
        Ok(())
    }

    fn transmit_live(&self, ifindex: u32, packets: u32) -> Result<()> {
        let context = [0, self.frame.len() as u32, 0, ifindex, 0, 0]
            .map(u32::to_ne_bytes)
            .concat();
        let attrs = TestRunAttrs::new().xdp_live_frames(64);
        let options = TestRunOptions {
            data_in: Some(&self.frame),
            ctx_in: Some(&context),
            repeat: packets,
            attrs,
            ..TestRunOptions::new()
        };
        self.program::<Xdp>("transmit")?.test_run(options)?;
        Ok(())
    }

    fn program<'a, P>(&'a self, name: &str) -> Result<&'a P>
    where
        &'a P: TryFrom<&'a aya::programs::Program, Error = aya::programs::ProgramError>,
    {
        Ok(self
            .object
            .program(name)
            .context("no such driver")?
            .try_into()?)
    }
}
