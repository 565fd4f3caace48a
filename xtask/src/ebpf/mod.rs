//! Builds the eBPF object, which is committed so that users need only stable Rust.

mod toolchain;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use self::toolchain::Toolchain;
use crate::shell::{Run, root, target_dir};

/// Each package, and its committed object.
const OBJECTS: [(&str, &str); 2] = [
    ("mvsketch-ebpf", "mvsketch-ebpf/mvsketch.bpf.o"),
    ("baselines", "xtask/baselines/baselines.bpf.o"),
];
/// The checksums of the objects and their sources, after a line that names the toolchain.
const STAMP: &str = "mvsketch-ebpf/mvsketch.bpf.sha256";
const SOURCES: [&str; 3] = [
    "mvsketch-common/src",
    "mvsketch-ebpf/src",
    "xtask/baselines/src",
];
const STALE: &str =
    "the eBPF object does not match its sources: run `cargo xtask ebpf` and commit the result";

#[derive(clap::Args)]
pub struct Options {
    /// Change nothing: lint the programs, and fail if the committed object is stale
    #[arg(long)]
    check: bool,
}

pub fn run(options: &Options) -> Result<()> {
    if options.check {
        return check();
    }
    let toolchain = Toolchain::set_up()?;
    for (package, object) in OBJECTS {
        fs::copy(build(&toolchain, package)?, root().join(object))?;
        println!("Wrote {object}");
    }
    fs::write(
        root().join(STAMP),
        format!("# {}\n{}", toolchain.version()?, checksums()?),
    )?;

    Ok(())
}

fn check() -> Result<()> {
    let stamp = fs::read_to_string(root().join(STAMP))?;
    let (built_by, recorded) = stamp.split_once('\n').context(STALE)?;
    ensure!(recorded == checksums()?, STALE);

    let toolchain = Toolchain::set_up()?;
    let same_toolchain = built_by == format!("# {}", toolchain.version()?);
    for (package, object) in OBJECTS {
        toolchain.cargo("clippy", package)?.run()?;
        let rebuilt = fs::read(build(&toolchain, package)?)?;
        if same_toolchain {
            ensure!(rebuilt == fs::read(root().join(object))?, STALE);
            println!("{object} rebuilds byte for byte");
        } else {
            println!(
                "{object} has unchanged sources. Its bytes were not compared: another toolchain built it"
            );
        }
    }
    Ok(())
}

fn build(toolchain: &Toolchain, package: &str) -> Result<PathBuf> {
    toolchain.cargo("build", package)?.run()?;
    let built = target_dir().join(format!(
        "ebpf-build/bpfel-unknown-none/ebpf/lib{}.so",
        package.replace('-', "_")
    ));
    let object = built.with_extension("o");
    // The BTF describes the maps, and stays. Its line table must go: LLVM gives the empty assembly
    // in `opaque` a line of its own, and the kernel refuses two lines for one instruction.
    Command::new(toolchain.llvm.join("llvm-objcopy"))
        .args(["--strip-debug", "--remove-section=.BTF.ext"])
        .args([&built, &object])
        .run()?;
    Ok(object)
}

fn checksums() -> Result<String> {
    let mut files = Vec::from(OBJECTS.map(|(_, object)| PathBuf::from(object)));
    for folder in SOURCES {
        list(Path::new(folder), &mut files)?;
    }
    files.sort();
    Command::new("sha256sum")
        .args(files)
        .current_dir(root())
        .read()
}

fn list(folder: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    for entry in fs::read_dir(root().join(folder))? {
        let entry = entry?;
        let path = folder.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            list(&path, files)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    Ok(())
}
