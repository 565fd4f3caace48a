//! An experiment's measurements: for each point on an axis and each series, the means of its trials.

use std::fs;

use anyhow::{Context, Result};

use crate::plot::{self, Panel};
use crate::setup::Setup;

pub struct Results<'a> {
    setup: &'a Setup,
    axis: &'a str,
    measures: &'a [&'a str],
    rows: Vec<Row>,
}

struct Row {
    point: String,
    series: String,
    trials: Vec<Vec<f64>>,
}

impl<'a> Results<'a> {
    pub fn new(setup: &'a Setup, axis: &'a str, measures: &'a [&'a str]) -> Self {
        Self {
            setup,
            axis,
            measures,
            rows: Vec::new(),
        }
    }

    /// Adds one trial's value for each measure. NaN stands for a value that the trial lacks.
    pub fn record(&mut self, point: impl ToString, series: &str, values: &[f64]) {
        assert_eq!(values.len(), self.measures.len());
        let point = point.to_string();
        match self
            .rows
            .iter_mut()
            .find(|row| row.point == point && row.series == series)
        {
            Some(row) => row.trials.push(values.to_vec()),
            None => self.rows.push(Row {
                point,
                series: series.into(),
                trials: vec![values.to_vec()],
            }),
        }
    }

    /// Prints the table, and writes it as `NAME.csv`.
    pub fn save(&self, name: &str) -> Result<()> {
        let mut lines: Vec<Vec<String>> = vec![
            [self.axis, "series"]
                .iter()
                .chain(self.measures)
                .map(|&text| text.into())
                .collect(),
        ];
        for row in &self.rows {
            let means = (0..self.measures.len()).map(|measure| number(row.mean(measure)));
            lines.push(
                [row.point.clone(), row.series.clone()]
                    .into_iter()
                    .chain(means)
                    .collect(),
            );
        }
        println!("{name}: {}", self.setup.origin());
        let width = |column: usize| {
            lines
                .iter()
                .map(|line| line[column].len())
                .max()
                .unwrap_or(0)
        };
        for line in &lines {
            let cells = line
                .iter()
                .enumerate()
                .map(|(column, cell)| format!("{cell:<0$}", width(column)));
            println!("{}", cells.collect::<Vec<_>>().join("  ").trim_end());
        }
        println!();
        let quoted = |cell: &String| {
            if cell.contains(',') {
                format!("\"{cell}\"")
            } else {
                cell.clone()
            }
        };
        let csv = lines
            .iter()
            .map(|line| line.iter().map(quoted).collect::<Vec<_>>().join(",") + "\n");
        self.write(&format!("{name}.csv"), &csv.collect::<String>())
    }

    /// Writes `NAME.svg`, with a panel for each of these measures.
    pub fn plot(&self, name: &str, title: &str, measures: &[&str]) -> Result<()> {
        let points = distinct(self.rows.iter().map(|row| row.point.as_str()));
        let series = distinct(self.rows.iter().map(|row| row.series.as_str()));
        let panel = |&title: &&str| {
            let measure = self
                .measures
                .iter()
                .position(|&known| known == title)
                .expect("a recorded measure");
            let mean = |point: &str, series: &str| {
                let row = self
                    .rows
                    .iter()
                    .find(|row| row.point == point && row.series == series);
                row.map_or(f64::NAN, |row| row.mean(measure))
            };
            let lines = series
                .iter()
                .map(|series| points.iter().map(|point| mean(point, series)).collect());
            Panel {
                title: title.into(),
                lines: lines.collect(),
            }
        };
        let panels: Vec<Panel> = measures.iter().map(panel).collect();
        let title = format!("{title} ({})", self.setup.origin());
        self.write(
            &format!("{name}.svg"),
            &plot::draw(&title, self.axis, &points, &series, &panels),
        )
    }

    fn write(&self, file: &str, contents: &str) -> Result<()> {
        let path = self.setup.out.join(file);
        fs::create_dir_all(&self.setup.out)
            .and_then(|()| fs::write(&path, contents))
            .with_context(|| format!("cannot write {}", path.display()))?;
        eprintln!("Wrote {}", path.canonicalize()?.display());
        Ok(())
    }
}

impl Row {
    fn mean(&self, measure: usize) -> f64 {
        let values = self
            .trials
            .iter()
            .map(|trial| trial[measure])
            .filter(|value| !value.is_nan());
        values.clone().sum::<f64>() / values.count() as f64
    }
}

/// Four significant digits.
fn number(value: f64) -> String {
    match value {
        _ if value.is_nan() => String::new(),
        0.0 => "0".into(),
        _ => format!(
            "{value:.*}",
            (3.0 - value.abs().log10().floor()).clamp(0.0, 9.0) as usize
        ),
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    names.fold(Vec::new(), |mut seen, name| {
        if !seen.contains(&name) {
            seen.push(name);
        }
        seen
    })
}
