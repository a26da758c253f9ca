package store

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// A document above this size is compressed, so that a plan for thousands of switches fits in one value.
const plainBytes = 64 << 10

// unpackedBytes bounds what a compressed value can make its reader hold.
const unpackedBytes = 256 << 20

func encode[T any](document T) ([]byte, error) {
	text, err := json.Marshal(document)
	if err != nil || len(text) <= plainBytes {
		return text, err
	}
	if len(text) > unpackedBytes {
		return nil, fmt.Errorf("%w: a document has %d MiB, and may have %d", ErrTooLarge, len(text)>>20, unpackedBytes>>20)
	}
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err = w.Write(text)
	err = errors.Join(err, w.Close())
	return packed.Bytes(), err
}

func decode[T any](value []byte, document *T) error {
	if !bytes.HasPrefix(value, []byte{0x1f, 0x8b}) { // RFC 1952 section 2.3.1
		return json.Unmarshal(value, document)
	}
	r, err := gzip.NewReader(bytes.NewReader(value))
	if err != nil {
		return err
	}
	text, err := io.ReadAll(io.LimitReader(r, unpackedBytes+1)) // to the end, where the checksum is
	if err != nil {
		return err
	}
	if len(text) > unpackedBytes {
		return fmt.Errorf("it unpacks to more than %d MiB", unpackedBytes>>20)
	}
	return json.Unmarshal(text, document)
}
