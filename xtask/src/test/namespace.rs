//! A new network namespace for each privileged test, which keeps it off the machine's interfaces.

use std::ffi::CStr;
use std::process::Command;
use std::sync::mpsc;
use std::{io, ptr, thread};

use anyhow::{Context, Result, anyhow};

use crate::shell::{Run, which};

/// The VM's virtio-net card, which is connected to nothing.
const CARD: &str = "eth0";

/// Calls `test` on a thread whose namespace has only loopback, and the VM's card if it is lent.
/// Processes that the thread starts inherit the namespace.
pub fn isolated<T: Send>(lend_card: bool, test: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let (entered, thread_id) = mpsc::channel();
    let (lent, card) = mpsc::channel();
    thread::scope(|scope| {
        let inside = scope.spawn(move || {
            enter().context("cannot make a network namespace")?;
            // SAFETY: gettid takes no arguments and cannot fail.
            entered.send(unsafe { libc::gettid() })?;
            let has_card = card.recv()?;
            let result = test();
            if has_card {
                ip_link_set(&[CARD, "netns", "1"])?;
            }
            result
        });
        if let Ok(thread_id) = thread_id.recv() {
            // A user's kernel may have no driver for the card.
            let has_card = lend_card
                && std::path::Path::new("/sys/class/net").join(CARD).exists()
                && ip_link_set(&[CARD, "netns", &thread_id.to_string()]).is_ok();
            lent.send(has_card)?;
        }
        inside.join().map_err(|_| anyhow!("the runner panicked"))?
    })
}

fn enter() -> Result<()> {
    // SAFETY: unshare takes no pointers, and changes this thread alone.
    check(unsafe { libc::unshare(libc::CLONE_NEWNET | libc::CLONE_NEWNS) })?;
    mount(c"none", c"/", libc::MS_REC | libc::MS_PRIVATE)?;
    // A sysfs shows the interfaces of the namespace that mounted it.
    // SAFETY: the path is a C string that outlives the call.
    check(unsafe { libc::umount2(c"/sys".as_ptr(), libc::MNT_DETACH) })?;
    mount(c"sysfs", c"/sys", 0)?;
    mount(c"bpf", c"/sys/fs/bpf", 0)?;
    ip_link_set(&["lo", "up"])
}

fn ip_link_set(arguments: &[&str]) -> Result<()> {
    let ip = which("ip").context("install iproute2")?;
    Command::new(ip).args(["link", "set"]).args(arguments).run()
}

pub fn mount(file_system: &CStr, at: &CStr, flags: libc::c_ulong) -> Result<()> {
    let name = file_system.as_ptr();
    // SAFETY: the C strings outlive the call, and these file systems need no data.
    check(unsafe { libc::mount(name, at.as_ptr(), name, flags, ptr::null()) })
        .with_context(|| format!("cannot mount {file_system:?} on {at:?}"))
}

fn check(status: libc::c_int) -> io::Result<()> {
    match status {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
