//! The kernel programs. They only read a packet, and always hand it on.
//! For any other target the crate is empty.

#![cfg(target_arch = "bpf")]
#![no_std]
#![feature(asm_experimental_arch)]

mod flows;
mod lane;
mod maps;
mod sketch;
mod tc;
mod window;
mod xdp;

use aya_ebpf::bindings::{TC_ACT_UNSPEC, xdp_action::XDP_PASS};
use aya_ebpf::macros::{classifier, xdp};
use aya_ebpf::programs::{TcContext, XdpContext};

#[xdp(frags)]
#[inline(always)]
pub fn mvsketch_xdp(context: XdpContext) -> u32 {
    xdp::count::<true>(context.ctx);
    XDP_PASS
}

/// For kernels before 5.18, which have no multi-buffer frames and refuse a program that wants them.
#[xdp]
#[inline(always)]
pub fn mvsketch_xdp1(context: XdpContext) -> u32 {
    xdp::count::<false>(context.ctx);
    XDP_PASS
}

#[classifier]
#[inline(always)]
pub fn mvsketch_in(context: TcContext) -> i32 {
    tc::count(context.skb.skb, false);
    // "No verdict", in both clsact and TCX: the next program runs.
    TC_ACT_UNSPEC
}

#[classifier]
#[inline(always)]
pub fn mvsketch_out(context: TcContext) -> i32 {
    tc::count(context.skb.skb, true);
    TC_ACT_UNSPEC
}

/// Ends an out-of-line function that returns nothing. LLVM leaves anything in the return register,
/// and the verifier refuses a pointer to the stack there.
#[inline(always)]
fn return_nothing() {
    // SAFETY: it writes only the register that it names as overwritten.
    unsafe { core::arch::asm!("r0 = 0", out("r0") _, options(nostack)) }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // The verifier refuses a program that can get here.
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
