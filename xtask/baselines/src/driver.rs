//! `BPF_PROG_TEST_RUN` repeats one frame, which hides every mispredicted branch and cache miss.
//! These programs turn that frame into the next flow of a trace, and then pass it on.

use aya_ebpf::Global;
use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_TX};
use aya_ebpf::bindings::{BPF_F_MMAPABLE, TC_ACT_SHOT};
use aya_ebpf::btf_maps::{Array, PerCpuArray, ProgramArray};
use aya_ebpf::macros::{btf_map, classifier, xdp};
use aya_ebpf::programs::{TcContext, XdpContext};

use crate::Flow;

const TRACE_LENGTH: usize = 1 << 22;

#[btf_map]
static TRACE: Array<Flow, TRACE_LENGTH, { BPF_F_MMAPABLE as usize }> = Array::new();
#[btf_map]
static CURSOR: PerCpuArray<u32, 1> = PerCpuArray::new();
#[btf_map]
static XDP_TARGET: ProgramArray<1> = ProgramArray::new();
#[btf_map]
static TC_TARGET: ProgramArray<1> = ProgramArray::new();

/// Where the frame has the fields of a [`Flow`]. The ports come last.
#[unsafe(no_mangle)]
static OFFSETS: Global<[u8; 4]> = Global::new([0; 4]);

#[xdp(frags)]
pub fn drive_xdp(context: XdpContext) -> u32 {
    if rewrite(context.data(), context.data_end()).is_some() {
        // SAFETY: nothing is borrowed across the call, which returns only when it fails.
        unsafe { XDP_TARGET.tail_call(&context, 0) };
    }
    XDP_ABORTED
}

#[classifier]
pub fn drive_tc(context: TcContext) -> i32 {
    if rewrite(context.data(), context.data_end()).is_some() {
        // SAFETY: as above.
        unsafe { TC_TARGET.tail_call(&context, 0) };
    }
    TC_ACT_SHOT
}

/// With live frames, this sends each one out of the link that the context names.
#[xdp]
pub fn transmit(context: XdpContext) -> u32 {
    rewrite(context.data(), context.data_end()).map_or(XDP_ABORTED, |()| XDP_TX)
}

#[inline(always)]
fn rewrite(start: usize, end: usize) -> Option<()> {
    // SAFETY: the value is this CPU's own.
    let cursor = unsafe { &mut *CURSOR.get_ptr_mut(0)? };
    *cursor = (*cursor + 1) % TRACE_LENGTH as u32;
    let flow = TRACE.get(*cursor)?;
    let [src, dst, ports, proto] = OFFSETS.load().map(|offset| start + usize::from(offset));
    if ports + 4 > end {
        return None;
    }
    // SAFETY: the last of the fields lies within the frame, as just tested.
    unsafe {
        (proto as *mut u8).write(flow.proto as u8);
        (src as *mut u32).write_unaligned(flow.src);
        (dst as *mut u32).write_unaligned(flow.dst);
        (ports as *mut u32).write_unaligned(flow.ports);
    }
    Some(())
}
