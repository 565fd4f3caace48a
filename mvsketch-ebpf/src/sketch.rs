//! Adds a packet to each view's sketch.

use mvsketch_common::layout::{MAX_VIEWS, TILE_BUCKETS, Tile, Traffic};
use mvsketch_common::{Digest, Key, MAX_ROWS};

use crate::maps::{TILES, own, settings};

/// At this width the rows' offsets are constants, and four rows share one look-up.
const USUAL_WIDTH: usize = 1024;
const ROWS_PER_TILE: usize = TILE_BUCKETS / USUAL_WIDTH;

/// Repeats a block for each index below a load-time count, which is at most eight. The verifier
/// removes the tests, and the copies that are not needed.
macro_rules! unrolled {
    ($index:ident < $count:expr => $body:block) => {
        unrolled!($index < $count => $body; 0 1 2 3 4 5 6 7)
    };
    ($index:ident < $count:expr => $body:block; $($each:literal)*) => {
        'copies: {
            $(
                if $count <= $each {
                    break 'copies;
                }
                let $index: usize = $each;
                $body
            )*
        }
    };
}
const _: () = assert!(MAX_ROWS == 8 && MAX_VIEWS == 8);

#[inline(always)]
pub fn add<const IPV6: bool>(lane: u32, key: &Key, traffic: Traffic) {
    let settings = settings();
    let mut first_tile = lane * settings.tiles_per_lane as u32;
    for view in settings.views.iter().take(settings.view_count as usize) {
        let key = key.masked(if IPV6 {
            &view.ipv6_mask
        } else {
            &view.ipv4_mask
        });
        let value = if view.packets != 0 {
            traffic.packets
        } else {
            traffic.bytes
        };
        add_to_view::<IPV6>(first_tile, &key, value);
        first_tile += settings.tiles_per_sketch as u32;
    }
}

#[inline(always)]
fn add_to_view<const IPV6: bool>(first_tile: u32, key: &Key, value: u64) -> Option<()> {
    let settings = settings();
    let hasher = &settings.hasher;
    let mut tile = own(&TILES, first_tile)?;
    let digest: Digest = if IPV6 {
        hasher.digest(key)
    } else {
        hasher.short_digest(key.head, key.meta)
    };
    if let Some(sample) = digest.sample() {
        core::hint::cold_path();
        tile.samples[sample] += value;
    }
    if settings.width == USUAL_WIDTH as u64 {
        unrolled!(row < settings.rows => {
            if row == ROWS_PER_TILE {
                tile = own(&TILES, first_tile + 1)?;
            }
            let column = hasher.column(digest, row, USUAL_WIDTH as u64 - 1);
            add_to_bucket::<IPV6>(tile, row % ROWS_PER_TILE * USUAL_WIDTH + column, key, value);
        });
    } else {
        core::hint::cold_path();
        for row in 0..(settings.rows as usize).min(MAX_ROWS) {
            let at = row * settings.width as usize + hasher.column(digest, row, settings.width - 1);
            let tile = own(&TILES, first_tile + (at / TILE_BUCKETS) as u32)?;
            add_to_bucket::<IPV6>(tile, at % TILE_BUCKETS, key, value);
        }
    }
    Some(())
}

#[inline(always)]
fn add_to_bucket<const IPV6: bool>(tile: &mut Tile, at: usize, key: &Key, value: u64) {
    if IPV6 {
        tile.buckets[at].add(&mut tile.tails[at], key, value);
    } else {
        tile.buckets[at].add_short(key.head, key.meta, value);
    }
}
