//! Which links to watch: names and patterns.

use anyhow::Result;
use wildmatch::WildMatch;

use super::host::Link;
use crate::error::usage;

#[derive(Clone, Debug, Default)]
pub struct Selection(pub Vec<String>);

impl Selection {
    pub fn wants(&self, link: &Link) -> bool {
        self.0.iter().any(|pattern| match is_pattern(pattern) {
            true => WildMatch::new(pattern).matches(&link.name),
            false => link.is_called(pattern),
        })
    }

    /// Whether the link was asked for by its name, and not only by a pattern.
    pub fn names(&self, link: &Link) -> bool {
        self.0.iter().any(|name| link.is_called(name))
    }

    /// The plain names that no link has.
    pub fn missing<'a>(&'a self, links: &'a [Link]) -> impl Iterator<Item = &'a String> {
        self.0
            .iter()
            .filter(|name| !is_pattern(name) && !links.iter().any(|link| link.is_called(name)))
    }

    /// A plain name must exist at the start, to catch a slip. A pattern may match nothing yet.
    pub fn check(&self, links: &[Link]) -> Result<()> {
        const SHOWN: usize = 12;
        let Some(name) = self.missing(links).next() else {
            return Ok(());
        };
        let mut known: Vec<&str> = links
            .iter()
            .map(|link| link.name.as_str())
            .take(SHOWN)
            .collect();
        known.extend((links.len() > SHOWN).then_some("..."));
        Err(usage!(
            "there is no interface {name:?}; choose from {}, or wait for it with -i '{name}*'",
            known.join(", ")
        ))
    }
}

fn is_pattern(text: &str) -> bool {
    text.contains(['*', '?'])
}
