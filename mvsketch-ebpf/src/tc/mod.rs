//! A packet at a TC hook. It may stand for many frames on the wire, may have had its VLAN tag
//! moved to metadata, and may have no Ethernet header.

mod segments;
mod skb;

use aya_ebpf::bindings::{__sk_buff, TC_ACT_SHOT, TC_ACT_UNSPEC};
use mvsketch_common::Field;
use mvsketch_common::layout::{Head, Traffic, Watched, detour};
use mvsketch_common::parser::header::ethernet;
use mvsketch_common::parser::{details, tunnel};
use mvsketch_common::steer::return_nothing;

use self::skb::{Reader, Skb};
use crate::maps::{DETOURS, blur, settings};
use crate::sampler::{self, wanted};
use crate::shard::{Shard, was_counted};
use crate::shortcut::{self, Framing};
use crate::{mirror, stages};

/// "No verdict", in both clsact and TCX: the next program runs.
const VERDICT: i32 = TC_ACT_UNSPEC;

/// Returns the verdict.
#[inline(always)]
pub fn count(skb: *mut __sk_buff, egress: bool) -> i32 {
    let skb = Skb(skb);
    if egress && was_counted(|| skb.origin()) {
        return VERDICT;
    }
    let is_ordinary = |Shard { interface, .. }: &Shard<VERDICT>| {
        !(interface.is_bare_ip() | (egress & interface.has_detour()))
    };
    if skb.segment_size() == 0
        && shortcut::count(
            #[inline(always)]
            || Shard::open(|| skb.ifindex(), egress).filter(is_ordinary),
            skb,
        )
        .is_some()
    {
        return VERDICT;
    }
    if let Some(Shard::<VERDICT> { head, interface }) = Shard::open(|| skb.ifindex(), egress)
        && !(egress && interface.has_detour() && is_back_from_detour(skb, head))
    {
        sampler::around(
            head,
            #[inline(always)]
            |head| count_any(skb, egress, head, interface),
            #[inline(always)]
            |slot, at| skb.copy(at, interface.is_bare_ip(), slot),
        );
    }
    match !egress
        && settings().mirror.discards != 0
        && skb.is_for_another_host()
        && mirror::is_port(skb.ifindex())
    {
        true => TC_ACT_SHOT,
        false => VERDICT,
    }
}

#[inline(never)]
#[unsafe(link_section = ".text.tc")]
fn count_any(skb: Skb, egress: bool, head: &mut Head, interface: Watched) {
    count_in(Shard { head, interface }, skb, egress);
    return_nothing();
}

/// Such a packet was counted on its first pass. The key lies in the head, to spare the stack.
#[inline(always)]
fn is_back_from_detour(skb: Skb, head: &mut Head) -> bool {
    let key = &mut head.discard[0];
    *key = detour(skb.ifindex(), skb.origin());
    DETOURS.get_ptr(&*key).is_some()
}

#[inline(always)]
fn count_in(mut shard: Shard<VERDICT>, skb: Skb, egress: bool) {
    let bare_ip = shard.interface.is_bare_ip();
    let is_plain = !bare_ip && stages::plain(skb.first_buffer(), &mut shard.head.packet);
    let header_is_hidden = !egress && !bare_ip && !is_plain && skb.starts_at_network_header();
    let packet = Reader {
        skb,
        bare_ip: bare_ip || header_is_hidden,
        blur: blur(),
    };
    // What each frame had on the wire, and has no more.
    let stripped = skb.tag_size() + ethernet::SIZE as u64 * u64::from(header_is_hidden);
    let mut stripped = packet.blur.word(stripped);

    let result = match packet.bare_ip {
        _ if is_plain => Ok(()),
        true => stages::outer(&packet, &skb.bare_payload(), &mut shard.head.packet),
        false => stages::ethernet(&packet, &mut shard.head.packet),
    };
    shard.head.traffic = Traffic {
        packets: 1,
        bytes: skb.len(),
    };
    let result = mirror::unwrap(&packet, shard.head, result);
    if result.is_ok() {
        mirror::measure(&packet, shard.head, shard.interface.number());
        parse_rest(&packet, shard.head);
    }
    let (start, wanted) = (mirror::frame_start(shard.head), wanted(shard.head));
    let key = &mut shard.head.packet.key;
    if start == 0 {
        skb.restore(key);
    } else {
        // Each frame loses the tunnel's headers. The sums wrap round.
        stripped = (start as u64).wrapping_neg();
    }
    if !packet.bare_ip || start != 0 {
        details::ethernet(&packet, start, wanted, key);
    } else if wanted.has(Field::EtherType) {
        details::ethertype(&packet, skb.bare_payload(), key);
    }
    shard.head.traffic.bytes += shard.head.traffic.packets * stripped;
    shard.admit();
    match result {
        Ok(()) => {
            segments::count_last_apart(stripped, shard.head);
            shard.update();
        }
        Err(reason) => shard.update_without_ip(reason),
    }
}

/// From the outermost IP packet to the one that is counted, and the frames that it stands for.
#[inline(always)]
fn parse_rest(packet: &Reader, head: &mut Head) {
    let (settings, is_segmented) = (settings(), packet.skb.segment_size() != 0);
    if packet.bare_ip {
        // A tunnel device can leave the outer headers in front of a packet that it received.
        head.traffic.bytes = head.traffic.bytes.min(stages::stated_end(packet, head));
    }
    details::outer(packet, wanted(head), &mut head.packet);
    if is_segmented || settings.decap != 0 {
        head.inner = head.packet;
        if tunnel::is_possible(&head.inner.key) {
            stages::enter_tunnel(packet, &mut head.inner);
        }
    }
    if settings.decap != 0 {
        head.packet = head.inner;
    }
    details::ip(packet, wanted(head), head.traffic.bytes, &mut head.packet);
    if is_segmented {
        segments::split(packet, head);
    }
}
