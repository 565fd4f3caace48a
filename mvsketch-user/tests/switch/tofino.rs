//! Experiment 7: compiles the TNA programs, and prints what the compiler says that they use.

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::tools::{p4_folder, require, run};

const SRAM_BLOCK_KIB: usize = 16;

/// A test for each program, with the most stages that it may take bare and whole.
macro_rules! tofino {
    ($($program:ident: $stages:expr),*) => { $(
        #[test]
        #[ignore = "needs p4c-barefoot"]
        fn $program() {
            require("p4c-barefoot");
            let [bare, whole] = $stages;
            fits(stringify!($program), &["-DMVSKETCH_BARE"], bare);
            fits(stringify!($program), &[], whole);
        }
    )* };
}

tofino!(five_tuple: [4, 4], two_pass: [2, 3], packets: [1, 2], single_pass: [2, 3]);

fn fits(program: &str, settings: &[&str], most_stages: usize) {
    let folder = TempDir::new().unwrap();
    run(Command::new("p4c-barefoot")
        .current_dir(p4_folder())
        .args([
            "--target",
            "tofino",
            "--arch",
            "tna",
            "-g",
            "-D__TARGET_TOFINO__=1",
        ])
        .args(settings)
        .arg(format!("tna/{program}.p4"))
        .arg("-o")
        .arg(folder.path()));
    let [resources, phv]: [Value; 2] = ["resources.json", "phv.json"].map(|log| {
        let path = folder.path().join("pipe/logs").join(log);
        serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
    });

    let list = |value: &Value| {
        value
            .as_array()
            .expect("a list in the compiler's log")
            .clone()
    };
    let stages = list(&resources["resources"]["mau"]["mau_stages"]);
    let used = |kind: &str, units: &str| -> usize {
        stages
            .iter()
            .map(|stage| list(&stage[kind][units]).len())
            .sum()
    };
    let containers = list(&phv["containers"]);
    let phv_bits: u64 = containers
        .iter()
        .map(|it| it["bit_width"].as_u64().unwrap())
        .sum();
    println!(
        "{program} {settings:?}: {} stages, {} stateful ALUs, {} KiB of SRAM, {} bytes of PHV",
        stages.len(),
        used("meter_alus", "meters"),
        used("rams", "srams") * SRAM_BLOCK_KIB,
        phv_bits / 8,
    );
    assert!((1..=most_stages).contains(&stages.len()));
}
