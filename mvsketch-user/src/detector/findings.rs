//! All that the detector knows of one view, from which reports are cut.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::change::Changes;
use super::{Criteria, Finding, Threshold};
use crate::epoch::{Bearing, Direction, Epoch, Lane, Traffic};
use crate::report::{Flow, Omitted, Report};
use crate::view::{FlowKey, Names, View};

/// Every candidate with its bounds, so that an alert rule can have criteria of its own.
pub struct Findings {
    pub(super) epoch: Arc<Epoch>,
    /// The epoch's, and those that only the earlier one has.
    pub(super) names: Arc<Names>,
    /// The position of its lane in the epoch.
    pub(super) lane: usize,
    pub(super) view: View,
    /// The sum of every flow's amount.
    pub(crate) total: u64,
    /// The most that a flow can have if it is not among `amounts`.
    pub(crate) unseen: u64,
    pub amounts: Vec<Finding>,
    pub changes: Option<Changes>,
}

impl Findings {
    pub fn view(&self) -> View {
        self.view
    }

    pub fn direction(&self) -> Option<Direction> {
        self.lane().direction
    }

    pub fn report(&self, criteria: &Criteria) -> Report {
        let (view, totals) = (self.view, &self.lane().totals);
        let amount =
            |given, total| Threshold::choose(given, view.unit).in_epoch(total, &self.epoch);
        let threshold = amount(&criteria.thresholds, self.whole());
        let total_change = self.changes.as_ref().map(|changes| changes.total);
        let change_threshold = total_change.map(|total| amount(&criteria.change_thresholds, total));
        let changes = self
            .changes
            .as_ref()
            .map_or(&[][..], |changes| &changes.flows);

        let (hitters, more_hitters) = self.list(&self.amounts, threshold, criteria);
        // A flow that did not change is no changer, even when nothing else changed either.
        let (changers, more_changers) =
            self.list(changes, change_threshold.unwrap_or(0).max(1), criteria);
        let unseen_upper = self.unseen;
        Report {
            view,
            direction: self.direction(),
            start: self.epoch.nominal_start(),
            watched_from: Some(self.epoch.start).filter(|&it| it != self.epoch.nominal_start()),
            seconds: self.epoch.duration.as_secs_f64(),
            summed: None,
            packets: totals.packets,
            bytes: totals.bytes,
            unmeasured: totals.unmeasured.clone(),
            undirected_bytes: totals.undirected_bytes,
            late: totals.late,
            total: self.total,
            threshold,
            total_change,
            change_threshold,
            unseen_upper,
            may_miss_hitters: unseen_upper >= threshold.max(1),
            hitters,
            changers,
            omitted: Omitted {
                hitters: more_hitters,
                changers: more_changers,
            },
            nodes: self.epoch.coverage.nodes(),
            uneven_nodes: self.epoch.coverage.uneven_nodes(),
            missing_nodes: self.epoch.coverage.missing.clone(),
        }
    }

    /// The most that a flow can have if it is not among the hitters of this report.
    pub fn unlisted_upper(&self, report: &Report) -> u64 {
        let listed: BTreeSet<_> = report.hitters.iter().map(|flow| &flow.key).collect();
        let is_listed = |key| listed.contains(&FlowKey::new(key, &report.view, &self.names));
        self.amounts.iter().fold(report.unseen_upper, |most, flow| {
            match flow.figure.upper.unsigned_abs() {
                upper if upper > most && !is_listed(&flow.key) => upper,
                _ => most,
            }
        })
    }

    /// See [`View::whole`].
    pub(super) fn whole(&self) -> u64 {
        let totals = &self.lane().totals;
        let all = Traffic {
            packets: totals.packets,
            bytes: totals.bytes,
        };
        let directed = Bearing::directed(all, &totals.unmeasured, totals.undirected_bytes);
        self.view.whole(self.total, directed)
    }

    fn lane(&self) -> &Lane {
        &self.epoch.lanes[self.lane]
    }

    /// The largest flows that reach the threshold, and how many more there are.
    fn list(
        &self,
        findings: &[Finding],
        threshold: u64,
        criteria: &Criteria,
    ) -> (Vec<Flow>, usize) {
        let mut heavy: Vec<&Finding> = findings
            .iter()
            .filter(|flow| criteria.certainty.size(&flow.figure) >= threshold)
            .collect();
        heavy.sort_unstable_by_key(|flow| (Reverse(flow.figure.estimate.unsigned_abs()), flow.key));
        let flow = |finding: &&Finding| {
            let mut flow = Flow {
                key: FlowKey::new(&finding.key, &self.view(), &self.names),
                figure: finding.figure,
                labels: Default::default(),
            };
            criteria.directory.label(&mut flow);
            flow
        };
        (
            heavy.iter().take(criteria.top).map(flow).collect(),
            heavy.len().saturating_sub(criteria.top),
        )
    }
}
