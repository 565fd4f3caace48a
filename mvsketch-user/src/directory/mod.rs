//! Says whose an address is, from the operator's [`names`] and from [`database`]s. Both are read
//! whole, so a file can change while we run, and a look-up does no I/O.

mod database;
mod names;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;

use self::database::Database;
use self::names::Names;
use crate::report::{Fact, Flow};
use crate::view::Field;

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "What to report")]
pub struct DirectoryFiles {
    /// Names for addresses and prefixes, in lines as in /etc/hosts or in CSV; repeatable
    #[arg(long, value_name = "FILE")]
    names: Vec<PathBuf>,
    /// A database in MaxMind's format, for an address's AS and country; repeatable
    #[arg(long, value_name = "FILE")]
    geo_db: Vec<PathBuf>,
}

/// Clones share what was read.
#[derive(Clone, Default)]
pub struct Directory {
    names: Arc<Names>,
    databases: Arc<[Database]>,
}

impl DirectoryFiles {
    pub fn paths(&self) -> Vec<PathBuf> {
        [&self.names[..], &self.geo_db].concat()
    }

    pub fn read(&self) -> Result<Directory> {
        let mut names = Names::default();
        self.names.iter().try_for_each(|path| names.read(path))?;
        let databases = self.geo_db.iter().map(|path| Database::read(path));
        Ok(Directory {
            names: names.into(),
            databases: databases.collect::<Result<_>>()?,
        })
    }
}

impl Directory {
    /// Adds what holds for all of each address or prefix in the flow's key.
    pub fn label(&self, Flow { key, labels, .. }: &mut Flow) {
        for end in [Field::Src, Field::Dst] {
            let Some(address) = key.address(end) else {
                continue;
            };
            if let Some(name) = self.names.of(address) {
                labels.add(end, Fact::Name, name);
            }
            for (fact, text) in self.databases.iter().flat_map(|it| it.facts(address)) {
                labels.add(end, fact, &text);
            }
        }
    }
}

impl fmt::Debug for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Directory").finish_non_exhaustive()
    }
}
