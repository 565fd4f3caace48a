//! The commonest frames, counted with no call. A call costs as much as a view.

use mvsketch_common::layout::Family;
use mvsketch_common::parser::{plain, tunnel};
use mvsketch_common::{Field, Key};

use crate::buffer::Buffer;
use crate::maps::settings;
use crate::shard::Shard;

/// What a hook knows of a frame.
pub trait Framing: Copy {
    fn first_buffer(self) -> Buffer;

    /// Whether it surely reaches to where its IP packet ends. The full parser sees to the others.
    fn holds(self, ip_end: usize) -> bool;

    /// The frame's length on the wire, given where its IP packet ends.
    fn length(self, ip_end: usize) -> u64;

    /// Adds what the kernel took out of the frame.
    #[inline(always)]
    fn restore(self, _key: &mut Key) {}
}

/// Counts the frame if it is plain, and `open` gives a shard.
///
/// The usual settings have their own copy of the parser, since LLVM spends registers and
/// instructions even on code that the verifier then removes.
#[inline(always)]
pub fn count<const VERDICT: i32>(
    open: impl Fn() -> Option<Shard<VERDICT>>,
    frame: impl Framing,
) -> Option<()> {
    let settings = settings();
    if settings.five_tuple_only != 0 {
        let mut shard = open()?;
        return plain::ethernet(
            frame.first_buffer(),
            0,
            #[inline(always)]
            |family, parsed| {
                frame.holds(parsed.end).then_some(())?;
                let key = parsed.key.with(Field::Vlan, 0);
                shard.count_basic(family, key, || frame.length(parsed.end));
                Some(())
            },
        )?;
    }
    if settings.mirror.any != 0 {
        return None;
    }
    if !settings.details.is_empty() {
        let mut shard = open()?;
        return plain::ethernet(
            frame.first_buffer(),
            0,
            #[inline(always)]
            |family, parsed| {
                let looks_inside = settings.decap != 0 || settings.details.has(Field::Vni);
                if !frame.holds(parsed.end) || (looks_inside && tunnel::is_possible(&parsed.key)) {
                    return None;
                }
                let bytes = frame.first_buffer();
                shard.keep_details(&plain::details(bytes, family, settings.details, &parsed)?);
                count_as(&mut shard, frame, family, parsed.key, parsed.end);
                Some(())
            },
        )?;
    }
    let mut shard = open()?;
    plain::ethernet(
        frame.first_buffer(),
        0,
        #[inline(always)]
        |family, outer| {
            frame.holds(outer.end).then_some(())?;
            if settings.decap == 0 || !tunnel::is_possible(&outer.key) {
                count_as(&mut shard, frame, family, outer.key, outer.end);
                return Some(());
            }
            tunnel::plain_inner(
                frame.first_buffer(),
                &outer,
                #[inline(always)]
                |family, inner| count_as(&mut shard, frame, family, inner.key, outer.end),
            )
        },
    )?
}

#[inline(always)]
fn count_as<const VERDICT: i32>(
    shard: &mut Shard<VERDICT>,
    frame: impl Framing,
    family: Family,
    mut key: Key,
    ip_end: usize,
) {
    frame.restore(&mut key);
    key.add(Field::Iface, shard.interface.number());
    shard.count_basic(family, key, || frame.length(ip_end));
}
