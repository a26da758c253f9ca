package store

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
)

// A document above this size is compressed, so that a plan for thousands of switches fits in one value.
const plainBytes = 64 << 10

func encode[T any](document T) ([]byte, error) {
	text, err := json.Marshal(document)
	if err != nil || len(text) <= plainBytes {
		return text, err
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
	return json.NewDecoder(r).Decode(document)
}
