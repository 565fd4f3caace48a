//! A frame at the XDP hook: Ethernet, as it was on the wire.

use core::mem::offset_of;

use aya_ebpf::bindings::xdp_md;
use aya_ebpf::helpers::generated::{bpf_xdp_get_buff_len, bpf_xdp_load_bytes};
use mvsketch_common::layout::Traffic;
use mvsketch_common::parser::{self, PLAIN_AT, Packet, link};

use crate::lane::Lane;
use crate::maps::settings;
use crate::{flows, window};

/// `PIECES` says that the frame may be in several buffers.
#[inline(always)]
pub fn count<const PIECES: bool>(context: *mut xdp_md) -> Option<()> {
    // SAFETY: the kernel passes a valid context.
    let lane = Lane::open(unsafe { (*context).ingress_ifindex }, false)?;
    let bytes = if PIECES {
        // SAFETY: as above.
        unsafe { bpf_xdp_get_buff_len(context) }
    } else {
        (end(context) - start(context)) as u32 as u64
    };
    let plain = window::fixed(start(context), end(context), PLAIN_AT)
        .and_then(|words| parser::plain_ipv4(&words));
    match plain {
        Some(flow) if settings().decap == 0 => {
            lane.count_short(&flow.key, Traffic { packets: 1, bytes })
        }
        _ => count_any::<PIECES>(context, lane, bytes),
    }
    Some(())
}

#[inline(always)]
fn count_any<const PIECES: bool>(context: *mut xdp_md, lane: Lane, bytes: u64) {
    let Some(zero) = window::unknown_zero() else {
        return;
    };
    let frame = Frame::<PIECES> { context, zero };

    let Some([flow, _]) = lane.scratch() else {
        return;
    };
    let parsed = link::ethernet(&frame, 0).and_then(|payload| flows::outer(&frame, &payload, flow));
    if let Err(reason) = parsed {
        return lane.count_unmeasured(reason, bytes);
    }
    if settings().decap != 0 {
        flows::enter_tunnel(&frame, flow);
    }
    lane.count(&flow.key, 1, bytes);
}

struct Frame<const PIECES: bool> {
    context: *mut xdp_md,
    zero: u64,
}

impl<const PIECES: bool> Packet for Frame<PIECES> {
    #[inline(always)]
    fn words<const N: usize>(&self, at: usize) -> Option<[u32; N]> {
        window::direct(start(self.context), end(self.context), at).or_else(|| {
            core::hint::cold_path();
            // SAFETY: the context is valid, and the buffer has the length given.
            let copy = |to: *mut u32, length| unsafe {
                bpf_xdp_load_bytes(self.context, at as u32, to.cast(), length)
            };
            if PIECES { window::copied(copy) } else { None }
        })
    }

    #[inline(always)]
    fn zero(&self) -> u64 {
        self.zero
    }
}

#[inline(always)]
fn start(context: *mut xdp_md) -> usize {
    window::pointer::<{ offset_of!(xdp_md, data) }, _>(context)
}

#[inline(always)]
fn end(context: *mut xdp_md) -> usize {
    window::pointer::<{ offset_of!(xdp_md, data_end) }, _>(context)
}
