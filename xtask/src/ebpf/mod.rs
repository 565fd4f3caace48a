//! Builds the eBPF object, which is committed so that users need only stable Rust.

mod toolchain;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use self::toolchain::Toolchain;
use crate::shell::{Run, root, target_dir};

const OBJECT: &str = "mvsketch-ebpf/mvsketch.bpf.o";
/// The checksums of the object and its sources, after a line that names the toolchain.
const STAMP: &str = "mvsketch-ebpf/mvsketch.bpf.sha256";
const SOURCES: [&str; 2] = ["mvsketch-common/src", "mvsketch-ebpf/src"];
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
    fs::copy(build(&toolchain)?, root().join(OBJECT))?;
    fs::write(
        root().join(STAMP),
        format!("# {}\n{}", toolchain.version()?, checksums()?),
    )?;
    println!("Wrote {OBJECT}");
    Ok(())
}

fn check() -> Result<()> {
    let stamp = fs::read_to_string(root().join(STAMP))?;
    let (built_by, recorded) = stamp.split_once('\n').context(STALE)?;
    ensure!(recorded == checksums()?, STALE);

    let toolchain = Toolchain::set_up()?;
    toolchain.cargo("clippy")?.run()?;
    let rebuilt = fs::read(build(&toolchain)?)?;
    if built_by == format!("# {}", toolchain.version()?) {
        ensure!(rebuilt == fs::read(root().join(OBJECT))?, STALE);
        println!("The eBPF object rebuilds byte for byte");
    } else {
        println!(
            "The eBPF object's sources are unchanged. Its bytes were not compared: another toolchain built it"
        );
    }
    Ok(())
}

fn build(toolchain: &Toolchain) -> Result<PathBuf> {
    toolchain.cargo("build")?.run()?;
    let built = target_dir().join("ebpf-build/bpfel-unknown-none/ebpf/libmvsketch_ebpf.so");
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
    let mut files = vec![PathBuf::from(OBJECT)];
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
