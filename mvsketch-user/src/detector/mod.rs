//! Turns neighbouring epochs into reports. It does no I/O.

mod change;
mod compare;
mod criteria;
mod finding;
mod findings;
mod query;
mod spread;
mod threshold;
mod total_change;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use criteria::{Certainty, Criteria};
pub use finding::Finding;
pub use findings::Findings;
pub use query::Query;
pub use spread::Spread;
pub use threshold::Threshold;

use self::change::Changes;
use self::compare::Comparison;
use crate::epoch::{Baseline, Epoch, Estimator};
use crate::report::Report;

#[derive(Default)]
pub struct Detector {
    previous: Option<Arc<Epoch>>,
}

/// What sinks get for each epoch. `findings` and `reports` have an entry for each direction and view.
pub struct Outcome {
    pub epoch: Arc<Epoch>,
    pub findings: Vec<Findings>,
    pub reports: Vec<Report>,
    /// What the reports were cut by.
    pub criteria: Criteria,
    pub detection_time: Duration,
}

impl Detector {
    pub fn detect(&mut self, epoch: Epoch, criteria: &Criteria) -> Outcome {
        let began = Instant::now();
        let (epoch, findings) = self.find(epoch);
        let reports = findings
            .iter()
            .map(|findings| findings.report(criteria))
            .collect();
        Outcome {
            epoch,
            findings,
            reports,
            criteria: criteria.clone(),
            detection_time: began.elapsed(),
        }
    }

    /// The same, before any report is cut.
    pub fn find(&mut self, mut epoch: Epoch) -> (Arc<Epoch>, Vec<Findings>) {
        let baseline = std::mem::take(&mut epoch.baseline);
        let epoch = Arc::new(epoch);
        let previous = self.previous.replace(epoch.clone());
        let pairs = match &baseline {
            Baseline::Previous => Vec::from_iter(previous.as_deref().map(|it| [it, &*epoch])),
            Baseline::None => Vec::new(),
            Baseline::Pairs(pairs) => pairs.iter().map(<[Epoch; 2]>::each_ref).collect(),
        };
        let mut names = epoch.names.clone();
        let compare = |pair| Comparison::new(pair, &mut names);
        let comparisons = Vec::from_iter(pairs.into_iter().filter_map(compare));
        let names = Arc::new(names);

        let mut findings = Vec::new();
        for (lane_index, lane) in epoch.lanes.iter().enumerate() {
            let listed = lane.shortlists.iter().map(|(view, _)| *view);
            for view in lane.views().chain(listed) {
                let estimator = Estimator::new(lane.sketches_of(view));
                let list = lane.shortlist_of(view);
                let compare =
                    |it: &Comparison| it.changes(lane.direction, view, (&epoch, &estimator));
                let changes = match list.and_then(|list| list.changes.as_ref()) {
                    Some(changes) => Some(Changes::from(changes)),
                    None => comparisons.iter().filter_map(compare).reduce(Changes::plus),
                };
                let (total, unseen, amounts) = match list.map(|list| &list.amounts) {
                    Some(list) => (list.total, list.unlisted, Finding::all_in(list)),
                    None => (
                        estimator.total(),
                        estimator.unseen(),
                        Finding::all_of(&estimator),
                    ),
                };
                findings.push(Findings {
                    epoch: epoch.clone(),
                    names: names.clone(),
                    lane: lane_index,
                    view,
                    total,
                    unseen: Certainty::Possible.size(&unseen),
                    amounts,
                    changes,
                });
            }
        }
        (epoch, findings)
    }
}
