//! What mvsketch is compared with. These read plain IPv4 only, and keep no totals or epochs.

use aya_ebpf::bindings::xdp_action::XDP_PASS;
use aya_ebpf::bindings::{BPF_NOEXIST, TC_ACT_UNSPEC};
use aya_ebpf::btf_maps::{LruPerCpuHashMap, PerCpuArray};
use aya_ebpf::macros::{btf_map, classifier, xdp};
use aya_ebpf::programs::{TcContext, XdpContext};

use crate::Flow;

const ROWS: usize = 4;
const WIDTH: usize = 1024;

#[repr(C)]
struct Bucket {
    candidate: Flow,
    total: u64,
    votes: i64,
}

#[btf_map]
static SKETCH: PerCpuArray<Bucket, { ROWS * WIDTH }> = PerCpuArray::new();
/// Packets and bytes.
#[btf_map]
static TABLE: LruPerCpuHashMap<Flow, [u64; 2], 131_072> = LruPerCpuHashMap::new();

#[xdp(frags)]
pub fn empty(_: XdpContext) -> u32 {
    XDP_PASS
}

#[classifier]
pub fn empty_tc(_: TcContext) -> i32 {
    TC_ACT_UNSPEC
}

/// Algorithm 1 line by line, with a hash and a look-up for each row.
#[xdp(frags)]
pub fn paper_port(context: XdpContext) -> u32 {
    let Some((flow, bytes)) = parse(&context) else {
        return XDP_PASS;
    };
    for row in 0..ROWS {
        let at = row * WIDTH + murmur(&flow, row as u64 + 1) as usize % WIDTH;
        let Some(bucket) = SKETCH.get_ptr_mut(at as u32) else {
            break;
        };
        // SAFETY: the value is this CPU's own.
        let bucket = unsafe { &mut *bucket };
        bucket.total += bytes;
        if words(&bucket.candidate)[0] == words(&flow)[0]
            && words(&bucket.candidate)[1] == words(&flow)[1]
        {
            bucket.votes += bytes as i64;
        } else {
            bucket.votes -= bytes as i64;
            if bucket.votes < 0 {
                (bucket.candidate, bucket.votes) = (flow, -bucket.votes);
            }
        }
    }
    XDP_PASS
}

/// Exact counting, as most eBPF flow monitors do it.
#[xdp(frags)]
pub fn lru_table(context: XdpContext) -> u32 {
    let Some((flow, bytes)) = parse(&context) else {
        return XDP_PASS;
    };
    match TABLE.get_ptr_mut(flow) {
        // SAFETY: the value is this CPU's own.
        Some(counts) => unsafe { *counts = [(*counts)[0] + 1, (*counts)[1] + bytes] },
        None => drop(TABLE.insert(flow, [1, bytes], BPF_NOEXIST.into())),
    }
    XDP_PASS
}

#[inline(always)]
fn parse(context: &XdpContext) -> Option<(Flow, u64)> {
    let (start, end) = (context.data(), context.data_end());
    if start + 38 > end {
        return None;
    }
    // SAFETY: every offset below lies within the 38 bytes just tested.
    let word = |at: usize| unsafe { ((start + at) as *const u32).read_unaligned() };
    let is_plain_ipv4 = word(12) & 0x00ff_ffff == 0x0045_0008;
    is_plain_ipv4.then(|| {
        (
            Flow {
                src: word(26),
                dst: word(30),
                ports: word(34),
                proto: word(20) >> 24,
            },
            (end - start) as u64,
        )
    })
}

#[inline(always)]
fn words(flow: &Flow) -> [u64; 2] {
    let join = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
    [join(flow.src, flow.dst), join(flow.ports, flow.proto)]
}

/// MurmurHash64A, the paper's hash.
#[inline(always)]
fn murmur(flow: &Flow, seed: u64) -> u64 {
    const MULTIPLIER: u64 = 0xc6a4_a793_5bd1_e995;
    let fold = |word: u64| word ^ word >> 47;
    let mut hash = seed ^ MULTIPLIER.wrapping_mul(16);
    for word in words(flow) {
        hash = (hash ^ fold(word.wrapping_mul(MULTIPLIER)).wrapping_mul(MULTIPLIER))
            .wrapping_mul(MULTIPLIER);
    }
    fold(fold(hash).wrapping_mul(MULTIPLIER))
}
