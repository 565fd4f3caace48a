//! Picks the packets in which the daemon looks for patterns. [`Sampling`] has the method.

use aya_ebpf::helpers::generated::bpf_get_prandom_u32;
use mvsketch_common::Fields;
use mvsketch_common::layout::Head;
#[cfg(doc)]
use mvsketch_common::patterns::Sampling;
use mvsketch_common::patterns::{SLOTS, Slot};
use mvsketch_common::steer::reload;

use crate::maps::{SAMPLES, settings};
use crate::mirror;

/// See [`Sampling::pass`].
#[inline(always)]
pub fn pass(head: &mut Head) -> Option<()> {
    match settings().patterns {
        0 => Some(()),
        _ => head.sampling.pass(),
    }
}

/// The fields of the patterns that are being counted. It is loaded anew, so that LLVM keeps a
/// test of them apart from one of the settings, whose outcome the verifier knows.
#[inline(always)]
pub fn counted(head: &Head) -> Fields {
    match settings().patterns {
        0 => Fields::NONE,
        _ => reload(&head.sampling.counted),
    }
}

/// The fields that the full parser reads. Each use loads them anew, so that the verifier has
/// nothing to remember.
#[inline(always)]
pub fn wanted(head: &Head) -> Fields {
    settings().details.and(match settings().patterns {
        0 => Fields::NONE,
        _ => reload(&head.sampling.wanted),
    })
}

/// Runs the full parser and the update, which are `count`, and then samples the packet if its turn
/// has come. `copy` fills in a slot's bytes from an offset in the frame.
#[inline(always)]
pub fn around(head: &mut Head, count: impl FnOnce(&mut Head), copy: impl FnOnce(&mut Slot, usize)) {
    if settings().patterns != 0 {
        let sampling = &mut head.sampling;
        // Every field if `skip` is zero. After a branch the verifier would walk the parser twice.
        let all = Fields::ALL.if_zero(sampling.skip);
        sampling.wanted = sampling.counted.and(all);
        sampling.draft.last_bytes = 0;
    }
    count(head);
    if pass(head).is_none() {
        draw(head, copy);
    }
}

#[inline(always)]
fn draw(head: &mut Head, copy: impl FnOnce(&mut Slot, usize)) {
    // SAFETY: the helper takes no arguments and is allowed in every program type.
    let random = || u64::from(unsafe { bpf_get_prandom_u32() });
    let start = mirror::frame_start(head);
    let sampling = &mut head.sampling;
    sampling.draft.rank = !((random() << 32) / sampling.stride.max(1));
    sampling.stride = (sampling.planned / SLOTS as u64).max(1);
    // A fixed distance could keep step with the traffic.
    sampling.skip = random() % ((2 * sampling.stride - 1) | 1);
    sampling.planned += sampling.skip + 1;

    let place = sampling.first_slot + random() % SLOTS as u64;
    let (Some(slot), draft) = (SAMPLES.get_ptr_mut(place as u32), &mut sampling.draft) else {
        return;
    };
    // SAFETY: it is a word of a map's entry.
    if unsafe { (&raw const (*slot).rank).read_volatile() } >= draft.rank {
        return;
    }
    (draft.key, draft.traffic) = (head.packet.key, head.traffic);
    draft.transport = head.packet.transport.saturating_sub(start) as u16;
    draft.is_bare = u8::from(head.packet.transport != 0 && head.packet.network == 0);
    (draft.copied, draft.tag) = (0, [0; 4]);
    copy(draft, start);
    draft.check = draft.sum();
    SAMPLES.set(place as u32, &*draft, 0).ok();
}
