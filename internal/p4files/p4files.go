// Package p4files reads the files of a P4 program.
package p4files

import (
	"errors"

	"github.com/headgate/headgate/dataplane"
	"github.com/headgate/headgate/internal/textfile"
)

// Files are paths, of which only the P4Info's is needed.
type Files struct {
	P4Info       string `yaml:"p4info"`
	DeviceConfig string `yaml:"device-config"`
	Mapping      string `yaml:"mapping"`
}

// maxBytes is several times a Tofino's device config.
const maxBytes = 512 << 20

// A KeyError is a fault of the file under that key.
type KeyError struct {
	Key string
	error
}

// Read does not look into them. Where one cannot be read, the error is a [KeyError].
func (f Files) Read() (*dataplane.Pipeline, error) {
	return f.ReadWith(func(path string) ([]byte, error) { return textfile.ReadAtMost(path, maxBytes) })
}

// ReadWith is [Files.Read] with another way to the files.
func (f Files) ReadWith(read func(path string) ([]byte, error)) (*dataplane.Pipeline, error) {
	if f.P4Info == "" {
		return nil, errors.New(`"p4info" is missing`)
	}
	p := &dataplane.Pipeline{MappingName: f.Mapping}
	for _, file := range []struct {
		key, path string
		into      *[]byte
	}{{"p4info", f.P4Info, &p.P4Info}, {"device-config", f.DeviceConfig, &p.DeviceConfig}, {"mapping", f.Mapping, &p.Mapping}} {
		if file.path == "" {
			continue
		}
		data, err := read(file.path)
		if err != nil {
			return nil, KeyError{file.key, err}
		}
		*file.into = append([]byte{}, data...)
	}
	if text, fault := textfile.Decode(p.P4Info); fault == nil {
		p.P4Info = []byte(text) // it is not in the binary form
	}
	if text, fault := textfile.Decode(p.DeviceConfig); fault == nil && f.Mapping != "" {
		p.DeviceConfig = []byte(text)
	}
	return p, nil
}
