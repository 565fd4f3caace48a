//! Gauges whose labels differ from series to series, as a view's key fields do.

use std::collections::BTreeMap;

use prometheus::proto::{Gauge, LabelPair, Metric, MetricFamily, MetricType};

#[derive(Default)]
pub struct Families(BTreeMap<String, MetricFamily>);

impl Families {
    /// Adds a sample to the gauge `mvsketch_NAME`.
    pub fn gauge(&mut self, name: &str, help: &str, labels: &[(&str, String)], value: f64) {
        let family = self.0.entry(name.to_owned()).or_insert_with(|| {
            let mut family = MetricFamily::default();
            family.set_name(format!("mvsketch_{name}"));
            family.set_help(help.to_owned());
            family.set_field_type(MetricType::GAUGE);
            family
        });
        let pair = |(name, value): &(&str, String)| {
            let mut pair = LabelPair::default();
            pair.set_name((*name).to_owned());
            pair.set_value(value.clone());
            pair
        };
        let (mut metric, mut gauge) = (Metric::default(), Gauge::default());
        gauge.set_value(value);
        metric.set_gauge(gauge);
        metric.set_label(labels.iter().map(pair).collect());
        family.mut_metric().push(metric);
    }

    pub fn finish(self) -> impl Iterator<Item = MetricFamily> {
        self.0.into_values()
    }
}
