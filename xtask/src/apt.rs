//! Debian packages: installed on this machine, or only unpacked into a folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::shell::{Run, elevated, which};

const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";
/// A release moves from the first to the second when its support ends.
const MIRRORS: [&str; 2] = [
    "http://deb.debian.org/debian",
    "http://archive.debian.org/debian",
];

/// Installs the package of each `(program, package)` whose program is missing.
pub fn require(programs: &[(&str, &str)]) -> Result<()> {
    let missing: Vec<&str> = programs
        .iter()
        .filter(|(program, _)| which(program).is_none())
        .map(|&(_, package)| package)
        .collect();
    install(&missing)
}

/// Installs packages, or says which to install where there is no apt.
pub fn install(packages: &[&str]) -> Result<()> {
    if packages.is_empty() {
        return Ok(());
    }
    let names = packages.join(" ");
    ensure!(
        which("apt-get").is_some(),
        "install your distribution's equivalent of these Debian packages: {names}"
    );
    eprintln!("Installing {names}");
    let apt_get = || {
        let mut command = elevated("env");
        command.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]);
        command.args(["-o", "DPkg::Lock::Timeout=600"]);
        command
    };
    // One broken third-party source fails the update, and need not stop the install.
    if let Err(error) = apt_get().arg("update").run() {
        eprintln!("warning: {error}");
    }
    apt_get()
        .args(["install", "--yes", "--no-install-recommends"])
        .args(packages)
        .read()
        .map(drop)
}

/// One Debian release's amd64 packages, with an index of its own: it needs no privileges, and
/// leaves the machine's apt state alone.
pub struct Release {
    state: PathBuf,
}

impl Release {
    /// Fetches the index of `suite`, such as `bookworm`, into the folder `state`.
    pub fn open(suite: &str, state: &Path) -> Result<Self> {
        ensure!(
            which("apt-get").is_some(),
            "fetching Debian's packages needs apt"
        );
        if !Path::new(KEYRING).exists() {
            install(&["debian-archive-keyring"])?;
        }
        fs::create_dir_all(state.join("lists/partial"))?;
        fs::write(state.join("status"), "")?;
        let release = Self {
            state: state.canonicalize()?,
        };
        let archive = if suite.ends_with("-security") {
            "-security"
        } else {
            ""
        };
        let update = |mirror: &str| {
            let source =
                format!("deb [arch=amd64 signed-by={KEYRING}] {mirror}{archive} {suite} main\n");
            fs::write(state.join("sources.list"), source)?;
            let arguments = ["-qq", "--error-on=any", "update"];
            release.apt("apt-get").args(arguments).run()
        };
        update(MIRRORS[0])
            .or_else(|_| update(MIRRORS[1]))
            .with_context(|| format!("cannot fetch the package index of Debian {suite}"))?;
        Ok(release)
    }

    /// The package that a meta-package stands for today.
    pub fn resolve(&self, meta_package: &str) -> Result<String> {
        self.apt("apt-cache")
            .args(["depends", meta_package])
            .read()?
            .lines()
            .find_map(|line| line.trim().strip_prefix("Depends: "))
            .map(str::to_owned)
            .with_context(|| format!("{meta_package} depends on no package"))
    }

    /// Downloads a package and unpacks its files under `folder`.
    pub fn unpack(&self, package: &str, folder: &Path) -> Result<()> {
        let downloads = self.state.join("downloads").join(package);
        fs::create_dir_all(&downloads)?;
        fs::create_dir_all(folder)?;
        self.apt("apt-get")
            .args(["-qq", "download", package])
            .current_dir(&downloads)
            .run()?;
        for archive in fs::read_dir(&downloads)? {
            let archive = archive?.path();
            Command::new("dpkg-deb")
                .arg("--extract")
                .args([&archive, folder])
                .run()?;
        }
        Ok(fs::remove_dir_all(downloads)?)
    }

    fn apt(&self, program: &str) -> Command {
        let state = self.state.display();
        let mut command = Command::new(program);
        for setting in [
            format!("Dir::Etc::SourceList={state}/sources.list"),
            format!("Dir::State::Lists={state}/lists"),
            format!("Dir::State::Status={state}/status"),
            format!("Dir::Cache={state}"),
            "Dir::Etc::SourceParts=-".into(),
            "APT::Architecture=amd64".into(),
            "APT::Sandbox::User=root".into(),
            "Acquire::Languages=none".into(),
            "Acquire::Retries=3".into(),
        ] {
            command.args(["-o", &setting]);
        }
        command
    }
}
