//! Running without root, and giving up what is no longer needed.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{fs, io};

use rustix::process::{Resource, Rlimit, Uid, getrlimit, setrlimit};
use rustix::thread::{
    CapabilitySet as Set, CapabilitySets, configure_capability_in_ambient_set, set_capabilities,
    set_keep_capabilities, set_thread_uid,
};
use tempfile::TempDir;

use crate::support::monitor::{BINARY, Monitor, exact, finish};
use crate::support::network::{private, send, veth};
use crate::support::{try_run, wait_until};

const NEEDED: Set = Set::BPF.union(Set::PERFMON).union(Set::NET_ADMIN);

/// A copy that anyone can run, as the user `nobody`, with little locked memory to begin with.
fn as_nobody(arguments: &str, granted: Set) -> (Command, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
    fs::copy(BINARY, folder.path().join("mvsketch")).unwrap();
    let mut command = Command::new(folder.path().join("mvsketch"));
    command.args(arguments.split_whitespace());
    let become_nobody = move || -> io::Result<()> {
        setrlimit(
            Resource::Memlock,
            Rlimit {
                current: None,
                maximum: None,
            },
        )
        .ok();
        setrlimit(
            Resource::Memlock,
            Rlimit {
                current: Some(64 << 10),
                ..getrlimit(Resource::Memlock)
            },
        )?;
        set_keep_capabilities(true)?;
        set_thread_uid(Uid::from_raw(65534))?;
        set_capabilities(
            None,
            CapabilitySets {
                effective: granted,
                permitted: granted,
                inheritable: granted,
            },
        )?;
        Ok(granted
            .iter()
            .try_for_each(|one| configure_capability_in_ambient_set(one, true))?)
    };
    // SAFETY: between fork and exec it makes only system calls.
    unsafe { command.pre_exec(become_nobody) };
    (command, folder)
}

fn assert_every_thread_holds_only_two(monitor: &Monitor) {
    let kept = format!("CapPrm:\t{:016x}", (Set::BPF | Set::NET_ADMIN).bits());
    let threads = fs::read_dir(format!("/proc/{}/task", monitor.child.id())).unwrap();
    // A thread may end between the listing and the reading.
    let statuses = Vec::from_iter(
        threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("status")).ok()),
    );
    assert!(statuses.len() > 1);
    for status in statuses {
        assert!(status.contains(&kept), "{status}");
    }
}

#[test]
#[ignore = "needs root"]
fn three_capabilities_are_enough_even_with_no_bpf_file_system() {
    private();
    // The runner gave this test a mount namespace of its own.
    // SAFETY: the path is a C string that outlives the call.
    unsafe { libc::umount2(c"/sys/fs/bpf".as_ptr(), libc::MNT_DETACH) };
    for hook in ["xdp", "tc"] {
        let arguments =
            format!("run -i late* --hook {hook} --epoch 200ms --listen 127.0.0.1:0 --format json");
        let (mut command, _folder) = as_nobody(&arguments, NEEDED);
        let monitor = Monitor::start(&mut command);
        assert_every_thread_holds_only_two(&monitor);
        veth("late0", "vb");
        wait_until("the interface", || {
            monitor.metric("mvsketch_interface_attached", "") == Some(1.0)
        });
        send("vb", 1, 10);
        assert_eq!(exact(&monitor.stop(), "dst:packets", "in", ""), 10);
        try_run("ip link del vb").unwrap();
    }
}

#[test]
#[ignore = "needs root"]
fn root_gives_up_the_rest() {
    let run = Monitor::run("-i lo");
    assert_every_thread_holds_only_two(&run);
    let demo = Monitor::start(&mut crate::support::monitor::command(
        "demo --listen 127.0.0.1:0",
    ));
    assert_every_thread_holds_only_two(&demo);
}

#[test]
#[ignore = "needs root"]
fn a_missing_capability_is_named() {
    private();
    for (arguments, granted, words) in [
        (
            "run -i lo",
            Set::empty(),
            "(CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN); run it with sudo",
        ),
        ("run -i lo", NEEDED - Set::PERFMON, "(CAP_PERFMON)"),
        ("demo", NEEDED, "run the demo with sudo"),
    ] {
        let (status, _, log) = finish(&mut as_nobody(arguments, granted).0);
        assert!(
            status == 1 && log.lines().count() == 1 && log.contains(words),
            "{log}"
        );
    }
}
