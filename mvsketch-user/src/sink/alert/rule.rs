//! An `[[alert]]` table of the configuration file, and the flows that it selects.

use std::path::PathBuf;
use std::time::Duration;

use super::Receiver;
use super::prefixes::contains;
use crate::client::Url;
use crate::detector::{Certainty, Threshold};
use crate::epoch::Direction;
use crate::report::Kind;
use crate::units::{parse_duration, parse_path};
use crate::view::{Address, FlowKey, View, check_name};

/// Each long option is a key.
#[derive(Clone, Debug, clap::Parser)]
pub struct Rule {
    #[arg(long, value_parser = parse_name)]
    pub name: String,
    #[arg(long, value_parser = parse_view)]
    pub view: View,
    /// What was typed for the view, in case that is a name.
    #[arg(skip)]
    pub view_name: String,
    #[arg(long, value_enum, ignore_case = true, default_value = "hitters")]
    pub kind: Kind,
    #[arg(long)]
    pub threshold: Threshold,
    #[arg(long, value_enum, ignore_case = true, default_value = "certain")]
    pub report: Certainty,
    #[arg(long, value_parser = parse_direction)]
    pub direction: Option<Direction>,
    #[arg(long)]
    pub include: Vec<Address>,
    #[arg(long)]
    pub exclude: Vec<Address>,
    #[arg(long, default_value = "1", value_parser = parse_epochs)]
    pub fire_after: u32,
    #[arg(long, default_value = "3", value_parser = parse_epochs)]
    pub resolve_after: u32,
    #[arg(long, value_parser = parse_interval)]
    pub repeat_every: Option<Duration>,
    #[arg(long, value_name = "URL")]
    alertmanager: Vec<Url>,
    #[arg(long, value_name = "URL")]
    webhook: Vec<Url>,
    #[arg(long)]
    pub command: Vec<String>,
}

impl Rule {
    /// The one that it watches. A name wins over the fields that it may also spell.
    pub fn view_among(&self, views: &[View]) -> Option<View> {
        let named = views.iter().find(|it| it.name() == Some(&self.view_name));
        let is_spelled =
            |it: &&View| it.with_common_filter(None) == self.view.with_common_filter(None);
        named
            .or(views.iter().find(is_spelled).filter(|_| !self.is_by_name()))
            .copied()
    }

    pub fn view_label(&self) -> String {
        match self.is_by_name() {
            true => self.view_name.clone(),
            false => self.view.to_string(),
        }
    }

    pub fn is_by_name(&self) -> bool {
        !self.view_name.is_empty() && self.view_name.parse::<View>().is_err()
    }

    /// Finds keys that do not fit together. The error completes "the rule ...".
    pub fn check(&self) -> Result<(), String> {
        let view = self.view;
        if let Some(unit) = self.threshold.unit().filter(|&unit| unit != view.unit) {
            let unit = unit.name();
            return Err(format!("has a threshold in {unit}, and its view is {view}"));
        }
        let has_prefixes = !self.include.is_empty() || !self.exclude.is_empty();
        if has_prefixes && !view.has_address() {
            return Err(format!("has prefixes, and its view {view} has no address"));
        }
        let is_program = |path: PathBuf| {
            path.is_absolute()
                && path.is_file()
                && rustix::fs::access(&path, rustix::fs::Access::EXEC_OK).is_ok()
        };
        match self
            .command
            .first()
            .is_none_or(|program| parse_path(program.into()).is_ok_and(is_program))
        {
            true => Ok(()),
            false => Err(
                "has a command that is no program: write [\"/full/path\", \"argument\"], \
                          since no shell splits it"
                    .into(),
            ),
        }
    }

    pub fn receivers(&self) -> Vec<Receiver> {
        let alertmanagers = self
            .alertmanager
            .iter()
            .cloned()
            .map(Receiver::Alertmanager);
        let webhooks = self.webhook.iter().cloned().map(Receiver::Webhook);
        let command = self.command.split_first().map(|(program, arguments)| {
            let program = parse_path(program.into()).unwrap_or_default();
            Receiver::Command([&[program.display().to_string()], arguments].concat())
        });
        alertmanagers.chain(webhooks).chain(command).collect()
    }

    /// Whether this rule can take over the other's alerts: they name the same things to the same
    /// receivers.
    pub fn continues(&self, other: &Self) -> bool {
        (
            &self.name,
            self.is_by_name().then_some(&self.view_name),
            self.view,
            self.kind,
            self.direction,
            self.receivers(),
        ) == (
            &other.name,
            other.is_by_name().then_some(&other.view_name),
            other.view,
            other.kind,
            other.direction,
            other.receivers(),
        )
    }

    /// A key that is itself a prefix must lie within an included one, and may not even overlap an
    /// excluded one: whoever blocks it must not hit a host that the rule spares.
    pub fn selects(&self, key: &FlowKey) -> bool {
        let any = |prefixes: &[Address], test: fn(&Address, &Address) -> bool| {
            let mut addresses = key.addresses();
            addresses.any(|address| prefixes.iter().any(|prefix| test(prefix, &address)))
        };
        (self.include.is_empty() || any(&self.include, contains))
            && !any(&self.exclude, |a, b| contains(a, b) || contains(b, a))
    }
}

/// A name stands in for a view of whole addresses, until the views are known.
fn parse_view(text: &str) -> Result<View, String> {
    let stand_in = |error| check_name(text).map_or(Err(error), |()| "pair:packets".parse());
    text.parse().or_else(stand_in)
}

fn parse_name(text: &str) -> Result<String, &'static str> {
    match !(1..=200).contains(&text.len()) || text.contains(char::is_control) {
        true => Err("write one line of at most 200 bytes"),
        false => Ok(text.into()),
    }
}

fn parse_direction(text: &str) -> Result<Direction, &'static str> {
    [Direction::In, Direction::Out]
        .into_iter()
        .find(|direction| direction.name().eq_ignore_ascii_case(text))
        .ok_or("write in or out, or leave it out for both")
}

fn parse_epochs(text: &str) -> Result<u32, &'static str> {
    let epochs = text.parse().ok().filter(|&epochs| epochs > 0);
    epochs.ok_or("write a number of epochs, 1 or more")
}

fn parse_interval(text: &str) -> Result<Duration, String> {
    let interval = Some(parse_duration(text)?).filter(|interval| interval.as_secs() > 0);
    interval.ok_or("write 1s or more, or leave it out".into())
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::view::{Field, Value};

    #[test]
    fn an_excluded_host_also_protects_the_prefixes_that_hold_it() {
        let words = "alert --name=a --view=src --threshold=1 --include=192.0.2.0/24 \
                     --include=2001:db8::/32 --exclude=192.0.2.7";
        let rule = Rule::parse_from(words.split(' '));
        for (src, selected) in [
            ("192.0.2.6", true),
            ("192.0.2.128/25", true),
            ("2001:db8:1::/48", true),
            ("192.0.2.7", false),
            ("192.0.2.0/25", false),
            ("192.0.3.1", false),
            ("2001:db8::/31", false),
            ("c000:206::", false),
        ] {
            let key = FlowKey::from_iter([(Field::Src, Value::parse(Field::Src, src).unwrap())]);
            assert_eq!(rule.selects(&key), selected, "{src}");
        }
    }
}
