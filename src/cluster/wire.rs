//! The wire encoding of columns: frame of reference, in byte planes.
//!
//! Each 32-bit half of an id is sent as its offset from the column's minimum, in as few whole bytes as the largest
//! offset needs, one byte plane after another. An id takes about three bytes, and every loop vectorises.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::sys::cpu_features::with_cpu_features;
use crate::term::Id;

#[derive(Serialize, Deserialize)]
struct BytePlanes<B> {
    smallest: u32,
    bytes: B,
}

fn pack<T: Copy>(values: &[T], part: impl Fn(T) -> u32) -> BytePlanes<serde_bytes::ByteBuf> {
    with_cpu_features(
        #[inline(always)]
        || {
            let (mut smallest, mut largest) = (u32::MAX, 0);
            for &value in values {
                (smallest, largest) = (smallest.min(part(value)), largest.max(part(value)));
            }
            let planes = (u32::BITS - largest.saturating_sub(smallest).leading_zeros()).div_ceil(8);
            let mut bytes = vec![0; values.len() * planes as usize];
            for (plane, bytes) in bytes.chunks_mut(values.len().max(1)).enumerate() {
                for (byte, &value) in bytes.iter_mut().zip(values) {
                    *byte = ((part(value) - smallest) >> (8 * plane)) as u8;
                }
            }
            BytePlanes { smallest: smallest.min(largest), bytes: bytes.into() }
        },
    )
}

/// Decodes byte planes into `values`: calls `add` with each value, its byte in a plane, and that plane's bit shift.
fn unpack<T>(values: &mut [T], planes: &[u8], add: impl Fn(&mut T, u8, usize)) {
    with_cpu_features(
        #[inline(always)]
        || {
            for (plane, bytes) in planes.chunks(values.len().max(1)).enumerate() {
                for (value, &byte) in values.iter_mut().zip(bytes) {
                    add(value, byte, 8 * plane);
                }
            }
        },
    );
}

/// The byte-plane encoding of a column of ids, for `#[serde(with)]`.
pub(crate) mod ids {
    use super::{BytePlanes, Deserialize, Deserializer, Id, Serialize, Serializer, pack, unpack};

    pub(crate) fn serialize<S: Serializer>(ids: &[Id], serializer: S) -> Result<S::Ok, S::Error> {
        (!ids.is_empty()).then(|| (ids.len(), pack(ids, Id::high), pack(ids, Id::low))).serialize(serializer)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Id>, D::Error> {
        let Some((len, high, low)) =
            Option::<(usize, BytePlanes<&[u8]>, BytePlanes<&[u8]>)>::deserialize(deserializer)?
        else {
            return Ok(Vec::new());
        };
        let mut ids = vec![Id(u64::from(high.smallest) << 32 | u64::from(low.smallest)); len];
        unpack(&mut ids, high.bytes, |id, byte, shift| id.0 += u64::from(byte) << (32 + shift));
        unpack(&mut ids, low.bytes, |id, byte, shift| id.0 += u64::from(byte) << shift);
        Ok(ids)
    }
}

/// The byte-plane encoding of a column of small numbers, for `#[serde(with)]`.
pub(crate) mod numbers {
    use super::{BytePlanes, Deserialize, Deserializer, Serialize, Serializer, pack, unpack};

    pub(crate) fn serialize<S: Serializer>(numbers: &[u32], serializer: S) -> Result<S::Ok, S::Error> {
        (numbers.len(), pack(numbers, |number| number)).serialize(serializer)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u32>, D::Error> {
        let (len, planes) = <(usize, BytePlanes<&[u8]>)>::deserialize(deserializer)?;
        let mut numbers = vec![planes.smallest; len];
        unpack(&mut numbers, planes.bytes, |number, byte, shift| *number += u32::from(byte) << shift);
        Ok(numbers)
    }
}

/// A column of ids that serialises as byte planes, for where `#[serde(with)]` cannot be used.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ids(pub(crate) Vec<Id>);

impl Serialize for Ids {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        ids::serialize(&self.0, serializer)
    }
}

impl<'de> Deserialize<'de> for Ids {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        ids::deserialize(deserializer).map(Self)
    }
}

/// A column of ids that is delta-encoded and, unless short, compressed with zstd. Nearly consecutive ids take a byte
/// each or less. Encoding is several times slower than for [`Ids`], so it is for data that is sent once and used often.
#[derive(Clone, Debug, Default)]
pub(crate) struct CompressedIds(pub(crate) Vec<Id>);

/// The state of the delta encoding of a column of ids. An id's high half is coded relative to the previous high half,
/// and its low half relative to the previous low half that had the same high half.
struct DeltaCoder {
    high: u32,
    lows: [u32; 256],
}

impl DeltaCoder {
    const START: Self = Self { high: 0, lows: [0; 256] };

    fn low(&mut self) -> &mut u32 {
        &mut self.lows[(self.high ^ self.high >> 23) as usize % 256]
    }
}

impl Serialize for CompressedIds {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut last = DeltaCoder::START;
        let step = |id: &Id| {
            let high = id.high().wrapping_sub(std::mem::replace(&mut last.high, id.high()));
            (high as i32, id.low().wrapping_sub(std::mem::replace(last.low(), id.low())) as i32)
        };
        let steps: (Vec<i32>, Vec<i32>) = self.0.iter().map(step).unzip();
        let plain = postcard::to_stdvec(&steps).map_err(serde::ser::Error::custom)?;
        let packed = (self.0.len() >= 64).then(|| zstd::bulk::compress(&plain, 1)).transpose();
        let packed = packed.map_err(serde::ser::Error::custom)?;
        (packed.as_ref().map(|_| plain.len()), serde_bytes::Bytes::new(packed.as_ref().unwrap_or(&plain)))
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for CompressedIds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (plain_len, bytes) = <(Option<usize>, &[u8])>::deserialize(deserializer)?;
        let plain = plain_len
            .map(|len| zstd::bulk::decompress(bytes, len))
            .transpose()
            .map_err(serde::de::Error::custom)?;
        let (highs, lows): (Vec<i32>, Vec<i32>) =
            postcard::from_bytes(plain.as_deref().unwrap_or(bytes)).map_err(serde::de::Error::custom)?;
        let mut last = DeltaCoder::START;
        let id = |(high, low): (i32, i32)| {
            last.high = last.high.wrapping_add_signed(high);
            *last.low() = last.low().wrapping_add_signed(low);
            Id(u64::from(last.high) << 32 | u64::from(*last.low()))
        };
        Ok(Self(highs.into_iter().zip(lows).map(id).collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_comes_back_whatever_its_range() {
        let mut rng = fastrand::Rng::with_seed(1);
        for bits in 0..64 {
            let base = rng.u64(..) >> 1;
            let ids: Vec<Id> = (0..bits * 3).map(|_| Id(base + (rng.u64(..) >> 1 >> bits))).collect();
            let bytes = postcard::to_stdvec(&Ids(ids.clone())).unwrap();
            assert_eq!(postcard::from_bytes::<Ids>(&bytes).unwrap().0, ids);
            let bytes = postcard::to_stdvec(&CompressedIds(ids.clone())).unwrap();
            assert_eq!(postcard::from_bytes::<CompressedIds>(&bytes).unwrap().0, ids);
        }
    }
}
