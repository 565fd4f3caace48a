//! The container image: the binary, the libraries that it links, and the authorities' certificates.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::{DOCS, VERSION, tool};
use crate::shell::{Run, libraries_of, root};

/// Taken from this system, where it has them.
const FILES: [&str; 5] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/usr/share/doc/ca-certificates/copyright",
    "/usr/share/doc/libc6/copyright",
    "/usr/share/doc/libgcc-s1/copyright",
    "/usr/share/common-licenses/LGPL-2.1",
];

/// Writes an OCI archive. Buildah keeps its storage in the scratch folder, and needs no engine.
pub fn build(tree: &Path, archive: &Path) -> Result<()> {
    let scratch = archive.with_extension("scratch");
    let contents = scratch.join("contents");
    fs::create_dir_all(&contents)?;
    let copy = || tool("cp --dereference --parents --target-directory", tree);
    (copy().arg(&contents))
        .args(["usr/bin/mvsketch", "LICENSE-MIT", "LICENSE-APACHE"])
        .arg(format!("{DOCS}/crates.txt"))
        .run()?;
    let present = FILES
        .map(PathBuf::from)
        .into_iter()
        .filter(|it| it.exists());
    (copy().arg(&contents))
        .args(libraries_of(&tree.join("usr/bin/mvsketch"))?)
        .args(present)
        .run()?;
    tool("chmod --recursive u=rwX,go=rX .", &contents).run()?;

    let buildah = |words: &str| {
        let storage = "--root storage --runroot state --storage-driver vfs";
        tool(&format!("buildah {storage} {words}"), &scratch)
    };
    buildah("build --quiet --isolation chroot --tag mvsketch --file")
        .arg(root().join("deploy/Containerfile"))
        .arg(&contents)
        .read()?;
    buildah("push --quiet mvsketch")
        .arg(format!(
            "oci-archive:{}:mvsketch:{VERSION}",
            archive.display()
        ))
        .run()?;
    buildah("rmi --all").read()?;
    Ok(fs::remove_dir_all(scratch)?)
}
