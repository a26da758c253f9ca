// Package planrequest turns a plan file into a request to the fleet controller.
package planrequest

import (
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/controlplane/internal/fabric/scenario"
	"github.com/headgate/headgate/internal/textfile"
	"github.com/headgate/headgate/internal/yamlfile"
)

// Load checks a plan file, and returns a request with its text and those of the files that it names.
func Load(path string) (fleetapi.Request, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return fleetapi.Request{}, err
	}
	return Of(path, data)
}

// Of is [Load] for a text that stands for the file.
func Of(path string, data []byte) (fleetapi.Request, error) {
	r := fleetapi.Request{Source: path, Plan: yamlfile.Text(data), Files: map[string]string{}}
	_, err := scenario.ParseWith(path, data, func(name string) (string, []byte, error) {
		found, data, err := scenario.Beside(path)(name)
		if err == nil {
			r.Files[name] = yamlfile.Text(data)
		}
		return found, data, err
	})
	return r, err
}
