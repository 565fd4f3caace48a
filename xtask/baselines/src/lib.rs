//! The kernel side of the benchmarks. For any target but BPF the crate is empty.

#![cfg(target_arch = "bpf")]
#![no_std]

mod driver;
mod rivals;

/// An IPv4 5-tuple, each field as it lies in the packet.
#[repr(C)]
#[derive(Clone, Copy)]
struct Flow {
    src: u32,
    dst: u32,
    ports: u32,
    proto: u32,
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // The verifier refuses a program that can get here.
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
