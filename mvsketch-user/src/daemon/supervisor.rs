//! Tells systemd how the daemon is doing, through the socket that `NOTIFY_SOCKET` names.

use std::ffi::{OsStr, OsString};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::OnceLock;
use std::time::Duration;
use std::{env, io};

use rustix::time::{ClockId, clock_gettime};

use crate::context::{Health, Stop};
use crate::logging::as_text;

const VARIABLE: &str = "NOTIFY_SOCKET";
/// How soon `systemctl status` shows a change of health.
const STATUS_INTERVAL: Duration = Duration::from_millis(500);
/// The longest wait for room in the socket's queue.
const SEND_TIME: Duration = Duration::from_secs(1);

static SOCKET: OnceLock<OsString> = OnceLock::new();

/// Takes the variable out of the environment, so that alert commands do not speak in our name.
///
/// # Safety
/// No other thread may be running.
pub unsafe fn adopt() {
    if let Some(socket) = env::var_os(VARIABLE).filter(|socket| !socket.is_empty()) {
        SOCKET.get_or_init(|| socket);
    }
    // SAFETY: the caller vouches that nothing else reads the environment.
    unsafe { env::remove_var(VARIABLE) };
}

pub fn ready() {
    tell("READY=1");
}

/// [`ready`] must follow. systemd matches the time with that of its signal.
pub fn reloading() {
    let now = clock_gettime(ClockId::Monotonic);
    let microseconds = now.tv_sec * 1_000_000 + now.tv_nsec / 1000;
    tell(&format!("RELOADING=1\nMONOTONIC_USEC={microseconds}"));
}

/// Keeps the status line equal to what `/healthz` answers, and returns once the daemon is stopping.
pub fn follow(health: &Health, stop: &Stop) {
    let mut shown = String::new();
    while SOCKET.get().is_some() && !stop.is_requested() {
        let status = health.fault().unwrap_or_else(|| "counting".into());
        if status != shown {
            tell(&format!("STATUS={}", as_text(&status.replace('\n', " "))));
            shown = status;
        }
        stop.wait(STATUS_INTERVAL);
    }
    tell("STOPPING=1");
}

fn tell(state: &str) {
    if let Some(socket) = SOCKET.get()
        && let Err(error) = send(socket, state)
    {
        log::warn!("cannot notify systemd at {}: {error}", socket.display());
    }
}

fn send(socket: &OsStr, state: &str) -> io::Result<()> {
    let address = match socket.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(socket),
    }?;
    let sender = UnixDatagram::unbound()?;
    sender.set_write_timeout(Some(SEND_TIME))?;
    sender.send_to_addr(state.as_bytes(), &address).map(drop)
}
