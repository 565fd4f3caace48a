//! The guest's file system, as a cpio archive in the "newc" format.

use std::collections::HashSet;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::shell::libraries_of;

#[derive(Default)]
pub struct Initramfs {
    bytes: Vec<u8>,
    paths: HashSet<PathBuf>,
}

impl Initramfs {
    pub fn add_folder(&mut self, path: &Path) {
        self.add(path, libc::S_IFDIR, &[]);
    }

    pub fn add_file(&mut self, path: &Path, contents: &[u8]) {
        self.add(path, libc::S_IFREG, contents);
    }

    /// Copies a file, or a folder with all that it holds, to the same path.
    pub fn add_tree(&mut self, path: &Path) -> Result<()> {
        if !path.is_dir() {
            self.add_file(path, &read(path)?);
            return Ok(());
        }
        fs::read_dir(path)?.try_for_each(|entry| self.add_tree(&entry?.path()))
    }

    /// Copies a program to `path`, with the shared libraries that it needs.
    pub fn add_program(&mut self, program: &Path, path: &Path) -> Result<()> {
        self.add_file(path, &read(program)?);
        (libraries_of(program)?.iter()).try_for_each(|library| self.add_tree(library))
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.write_entry(b"TRAILER!!!", 0, &[]);
        self.bytes
    }

    fn add(&mut self, path: &Path, kind: u32, contents: &[u8]) {
        // The kernel makes no folder by itself.
        if let Some(parent) = path.parent()
            && self.paths.insert(path.into())
        {
            self.add_folder(parent);
            self.write_entry(path.as_os_str().as_bytes(), kind | 0o755, contents);
        }
    }

    fn write_entry(&mut self, name: &[u8], mode: u32, contents: &[u8]) {
        let (inode, links) = (self.paths.len(), 1);
        let (mode, size, name_size) = (mode as usize, contents.len(), name.len() + 1);
        self.bytes.extend(b"070701");
        // The zeros are the owner, group, time, device numbers and checksum.
        for field in [inode, mode, 0, 0, links, 0, size, 0, 0, 0, 0, name_size, 0] {
            self.bytes.extend(format!("{field:08x}").bytes());
        }
        for part in [&[name, b"\0"].concat(), contents] {
            self.bytes.extend(part);
            self.bytes.resize(self.bytes.len().next_multiple_of(4), 0);
        }
    }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}
