//! The messages of Arrow's IPC streaming format: a schema, and then for each batch its dictionaries and its rows.
//!
//! A message is a FlatBuffer followed by a body of buffers. The few tables that this needs are built by the numbers of
//! their fields in Arrow's `Schema.fbs` and `Message.fbs`, which spares the build all of the `arrow` crates.

use std::borrow::Cow;
use std::io::Write;

use flatbuffers::{FlatBufferBuilder, UnionWIPOffset, WIPOffset, field_index_to_field_offset};

use self::FlatField::{Byte, Int, Long, Offset, Short};
use super::batch::{ArrowColumn, ArrowText, bitmap};
use super::types::{ArrowType, TypeSet};
use crate::error::Result;
use crate::io::results::{Form, TextRows};

/// What each message starts with.
const CONTINUATION: [u8; 4] = [0xFF; 4];
/// A message's FlatBuffer, and each buffer of its body, is padded to a multiple of this many bytes.
const ALIGNMENT: usize = 8;
/// `MetadataVersion::V5`.
const VERSION: i16 = 4;
/// `TimeUnit::MICROSECOND`.
const MICROSECOND: i16 = 2;
/// `DateUnit::DAY`.
const DAY: i16 = 0;
/// `Precision::DOUBLE`.
const DOUBLE: i16 = 2;

/// The union `MessageHeader`.
enum MessageHeader {
    Schema = 1,
    DictionaryBatch = 2,
    RecordBatch = 3,
}

/// The union `Type`.
enum TypeTag {
    Int = 2,
    FloatingPoint = 3,
    Utf8 = 5,
    Bool = 6,
    Date = 8,
    Time = 9,
    Timestamp = 10,
}

type FlatOffset = WIPOffset<UnionWIPOffset>;

/// The value of a field of a FlatBuffers table.
#[derive(Clone, Copy)]
enum FlatField {
    Byte(u8),
    Short(i16),
    Int(i32),
    Long(i64),
    /// A string, a vector or a table; `None` leaves the field out.
    Offset(Option<FlatOffset>),
}

pub(super) struct IpcWriter<'a> {
    types: Vec<ArrowType>,
    builder: FlatBufferBuilder<'static>,
    out: &'a mut dyn Write,
}

impl<'a> IpcWriter<'a> {
    /// Writes the schema. Its metadata tells the query's form, as `adhash:form`.
    pub(super) fn start(
        form: Form,
        names: &[String],
        seen: &[TypeSet],
        out: &'a mut dyn Write,
    ) -> Result<Self> {
        let types = seen.iter().map(|seen| seen.common_type()).collect();
        let mut writer = Self { types, builder: FlatBufferBuilder::new(), out };
        let fields =
            Vec::from_iter((0..names.len()).map(|at| writer.field(at, &names[at], seen[at].typed_cells)));
        let form = match form {
            Form::Select => "select",
            Form::Ask => "ask",
            Form::Graph => "graph",
        };
        let (little_endian, fields, metadata) =
            (Short(0), writer.vector(&fields), writer.metadata("adhash:form", form));
        let schema = writer.table(&[little_endian, fields, metadata]);
        writer.message(MessageHeader::Schema, schema, &[])?;
        Ok(writer)
    }

    /// The table `Field`. A dictionary's id is the number of its column. If the column is text in spite of some
    /// `typed_cells`, its metadata counts them, as `adhash:mixed`.
    fn field(&mut self, column: usize, name: &str, typed_cells: usize) -> FlatOffset {
        let (tag, parameters) = match self.types[column] {
            ArrowType::Int64 => (TypeTag::Int, vec![Int(64), Byte(true.into())]),
            ArrowType::Float64 => (TypeTag::FloatingPoint, vec![Short(DOUBLE)]),
            ArrowType::Boolean => (TypeTag::Bool, vec![]),
            ArrowType::Date32 => (TypeTag::Date, vec![Short(DAY)]),
            ArrowType::LocalTimestamp => (TypeTag::Timestamp, vec![Short(MICROSECOND)]),
            ArrowType::UtcTimestamp => (TypeTag::Timestamp, vec![Short(MICROSECOND), self.string("UTC")]),
            ArrowType::Time64 => (TypeTag::Time, vec![Short(MICROSECOND), Int(64)]),
            ArrowType::Text => (TypeTag::Utf8, vec![]),
        };
        let dictionary = (self.types[column] == ArrowType::Text).then(|| {
            let index_type = self.table(&[Int(32), Byte(true.into())]);
            self.table(&[Long(column as i64), Offset(Some(index_type))])
        });
        let (name, parameters, children) = (self.string(name), self.table(&parameters), self.vector(&[]));
        let metadata = match dictionary {
            Some(_) if typed_cells > 0 => self.metadata("adhash:mixed", &typed_cells.to_string()),
            _ => Offset(None),
        };
        let (nullable, parameters) = (Byte(true.into()), Offset(Some(parameters)));
        self.table(&[name, nullable, Byte(tag as u8), parameters, Offset(dictionary), children, metadata])
    }

    /// A vector of one `KeyValue`.
    fn metadata(&mut self, key: &str, value: &str) -> FlatField {
        let fields = [self.string(key), self.string(value)];
        let pair = self.table(&fields);
        self.vector(&[pair])
    }

    /// Writes a built batch. Its dictionaries replace those of the batch before.
    pub(super) fn write(&mut self, rows: &TextRows) -> Result<()> {
        let (mut nodes, mut body) = (Vec::new(), Vec::new());
        for at in 0..self.types.len() {
            let column = ArrowColumn::of(rows, at);
            let nulls = column.types().iter().filter(|&&cell| cell == 0).count();
            nodes.push([rows.range.len(), nulls]);
            body.push(if nulls == 0 { Vec::new() } else { bitmap(column.types(), |&cell| cell != 0) }.into());
            body.push(match self.types[at] {
                ArrowType::Text => self.dictionary(at, column.text()?)?.into(),
                common => column.values(common),
            });
        }
        let batch = self.record_batch(rows.range.len(), &nodes, &body);
        self.message(MessageHeader::RecordBatch, batch, &body)
    }

    /// Writes the dictionary of a column, and returns the buffer of its indices.
    fn dictionary(&mut self, column: usize, text: ArrowText<'_>) -> Result<Vec<u8>> {
        let (strings, no_nulls) = (text.offsets.len() / size_of::<i32>() - 1, Cow::default());
        let body = [no_nulls, text.offsets, text.bytes];
        let strings = self.record_batch(strings, &[[strings, 0]], &body);
        let batch = self.table(&[Long(column as i64), Offset(Some(strings))]);
        self.message(MessageHeader::DictionaryBatch, batch, &body)?;
        Ok(text.indices)
    }

    /// Marks the end of the stream.
    pub(super) fn finish(self) -> Result<()> {
        Ok(self.out.write_all([CONTINUATION, [0; 4]].as_flattened())?)
    }

    /// The table `RecordBatch`. Each of `nodes` is a column's length and its number of nulls.
    fn record_batch(&mut self, rows: usize, nodes: &[[usize; 2]], body: &[Cow<'_, [u8]>]) -> FlatOffset {
        let mut end = 0;
        let place = |buffer: &Cow<'_, [u8]>| {
            let start = end;
            end += buffer.len().next_multiple_of(ALIGNMENT);
            [start, buffer.len()]
        };
        let (nodes, buffers) = (self.pairs(nodes), self.pairs(&Vec::from_iter(body.iter().map(place))));
        self.table(&[Long(rows as i64), nodes, buffers])
    }

    fn message(&mut self, kind: MessageHeader, header: FlatOffset, body: &[Cow<'_, [u8]>]) -> Result<()> {
        let padded = |bytes: &[u8]| bytes.len().next_multiple_of(ALIGNMENT);
        let body_bytes: usize = body.iter().map(|buffer| padded(buffer)).sum();
        let message =
            self.table(&[Short(VERSION), Byte(kind as u8), Offset(Some(header)), Long(body_bytes as i64)]);
        self.builder.finish_minimal(message);
        let metadata = self.builder.finished_data();
        self.out.write_all([CONTINUATION, (padded(metadata) as u32).to_le_bytes()].as_flattened())?;
        for bytes in [metadata].into_iter().chain(body.iter().map(|buffer| &**buffer)) {
            self.out.write_all(bytes)?;
            self.out.write_all(&[0; ALIGNMENT][..padded(bytes) - bytes.len()])?;
        }
        self.builder.reset();
        Ok(())
    }

    /// A table of these fields, which are numbered from 0.
    fn table(&mut self, fields: &[FlatField]) -> FlatOffset {
        let start = self.builder.start_table();
        for (slot, &field) in (0..).map(field_index_to_field_offset).zip(fields) {
            match field {
                Byte(value) => self.builder.push_slot_always(slot, value),
                Short(value) => self.builder.push_slot_always(slot, value),
                Int(value) => self.builder.push_slot_always(slot, value),
                Long(value) => self.builder.push_slot_always(slot, value),
                Offset(Some(offset)) => self.builder.push_slot_always(slot, offset),
                Offset(None) => {}
            }
        }
        self.builder.end_table(start).as_union_value()
    }

    fn string(&mut self, text: &str) -> FlatField {
        Offset(Some(self.builder.create_string(text).as_union_value()))
    }

    fn vector(&mut self, tables: &[FlatOffset]) -> FlatField {
        Offset(Some(self.builder.create_vector(tables).as_union_value()))
    }

    /// A vector of structs of two longs, as `FieldNode` and `Buffer` are.
    fn pairs(&mut self, pairs: &[[usize; 2]]) -> FlatField {
        self.builder.start_vector::<i64>(2 * pairs.len());
        for &number in pairs.as_flattened().iter().rev() {
            self.builder.push(number as i64);
        }
        Offset(Some(self.builder.end_vector::<i64>(pairs.len()).as_union_value()))
    }
}
