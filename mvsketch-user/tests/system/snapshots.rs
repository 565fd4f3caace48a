//! `run --snapshot-dir`.

use std::fs;

use crate::support::monitor::{Monitor, command, finish};
use crate::support::{network, run, wait_until};

fn written(monitor: &Monitor, result: &str) -> f64 {
    monitor
        .metric("mvsketch_snapshots_total", &format!("result=\"{result}\""))
        .unwrap()
}

#[test]
#[ignore = "needs root"]
fn only_a_nodes_own_old_files_go_and_the_rest_merge() {
    network::private();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().display();
    let (status, _, log) = finish(&mut command(&format!("run -i lo --snapshot-dir {path}")));
    assert!(status == 2 && log.contains("needs --seed-file"), "{log}");

    let others = folder.path().join("20200101T000000.000Z_other_me.mvsk");
    for limit in [
        "--snapshot-max-size 4kB",
        "--snapshot-max-size 500",
        "--snapshot-max-age 500ms",
    ] {
        fs::write(&others, "").unwrap();
        let monitor = Monitor::run(&format!(
            "-i lo --view proto --node me --seed-file {path}/seed --snapshot-dir {path} {limit}"
        ));
        wait_until("twelve snapshots", || {
            written(&monitor, "delivered") >= 12.0
        });
        let last = monitor.stop().pop().unwrap();
        fs::remove_file(&others).unwrap();
        let (_, merged, _) = finish(&mut command(&format!(
            "merge {path} --seed-file {path}/seed --format json"
        )));
        assert!((1..12).contains(&merged.lines().count()), "{merged}");
        assert!(merged.contains(&last.start.to_string()));
    }
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_is_counted_and_monitoring_goes_on() {
    network::private();
    let (folder, seed) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let path = folder.path().display();
    run(&format!("mount -t tmpfs -o size=8k small {path}"));
    let monitor = Monitor::run(&format!(
        "-i lo --seed-file {}/seed --snapshot-dir {path}",
        seed.path().display()
    ));
    wait_until("lost snapshots", || written(&monitor, "lost") >= 3.0);
    assert_eq!(
        (
            monitor.get("/healthz").0,
            monitor.log().matches("No space left").count()
        ),
        (200, 1)
    );
    let up = || monitor.metric("mvsketch_snapshot_destination_up", "folder");
    assert_eq!(up(), Some(0.0));
    fs::read_dir(&folder)
        .unwrap()
        .for_each(|file| _ = fs::remove_file(file.unwrap().path()));
    monitor.wait_for_log("being written again", 1);
    monitor.stop();
    run(&format!("umount {path}"));
}
