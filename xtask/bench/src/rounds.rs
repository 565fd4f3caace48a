//! Contenders take turns, so that a slow spell of the machine falls on all of them.

use anyhow::Result;

/// A name, and a trial that returns its own time in seconds.
pub type Contender<'a> = (String, Box<dyn FnMut() -> Result<f64> + 'a>);

/// Prints each one's median time for `packets`, and its median speed against the first's.
pub fn compare(mut contenders: Vec<Contender>, rounds: usize, packets: usize) -> Result<()> {
    let mut times = vec![Vec::new(); contenders.len()];
    for _ in 0..rounds {
        for ((_, trial), times) in contenders.iter_mut().zip(&mut times) {
            times.push(trial()?);
        }
    }
    println!(
        "{:<28} {:>10} {:>12} {:>8}",
        "", "ns/packet", "M packets/s", "speed"
    );
    for ((name, _), own) in contenders.iter().zip(&times) {
        let nanos = median(own.clone()) * 1e9 / packets as f64;
        let speed = median(
            times[0]
                .iter()
                .zip(own)
                .map(|(first, own)| first / own)
                .collect(),
        );
        println!(
            "{name:<28} {nanos:>10.1} {:>12.2} {speed:>7.2}x",
            1e3 / nanos
        );
    }
    println!();
    Ok(())
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
