//! `/api/v1/patterns?filter=`: the patterns in a part of the last epoch's traffic.

use std::time::Duration;

use mvsketch_common::layout::{Family, Traffic};

use crate::report::Patterns;
use crate::source::Explainer;
use crate::view::filter::{Filter, Reserved};
use crate::view::{Field, Names};

/// The error is for the asker.
pub fn answer(
    filter: Option<String>,
    latest: &[Patterns],
    names: &Names,
) -> Result<Vec<Patterns>, String> {
    let Some(text) = filter else {
        return Ok(latest.into());
    };
    let filter: Filter = text.parse()?;
    let asked = Reserved::of([&filter.test]);
    if asked.tests_numbers || !asked.sets.is_empty() {
        return Err(
            "a daemon's samples do not tell their named networks: go by addresses or prefixes"
                .into(),
        );
    }
    let most = names
        .interfaces
        .last_key_value()
        .map_or(0, |(&number, _)| number);
    let reserved = Reserved {
        interfaces: (1..=most)
            .map(|number| names.name(Field::Iface, number))
            .collect(),
        ..Reserved::default()
    };
    let tests = Family::ALL.map(|family| filter.test.for_family(family, &reserved));
    let narrowed = |whole: &Patterns| {
        let all = &whole.explanation;
        if all.samples.is_empty() && all.sample_count > 0 {
            return Err("samples stay where they were taken: ask that node's daemon".into());
        }
        let samples = all.samples.iter().filter(|it| it.passes(&tests));
        let (mut explainer, mut part) = (Explainer::default(), whole.clone());
        explainer.study(samples.cloned().collect(), whole.start, Duration::ZERO);
        let (packets, bytes) = (whole.packets, whole.bytes);
        part.explanation = explainer.explanation(Traffic { packets, bytes }, &[], names);
        // More is known of one that the daemon follows anyway.
        for found in &mut part.explanation.patterns {
            let followed = all.patterns.iter().find(|it| it.key == found.key);
            followed.into_iter().for_each(|it| found.clone_from(it));
        }
        Ok(part)
    };
    latest.iter().map(narrowed).collect()
}
