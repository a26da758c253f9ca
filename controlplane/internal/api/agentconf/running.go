package agentconf

import (
	"strconv"
	"strings"

	"github.com/headgate/headgate/internal/yamlfile"
)

// Portable returns the file without its passwords, and without its certificates, its recording and its collectors.
func (c *Config) Portable() yamlfile.Value {
	v := c.file.Value().Without("password")
	for _, path := range []string{"api", "target.tls", "record", "bmp", "sflow"} {
		v = v.Set(path, yamlfile.Value{})
	}
	return v
}

// WithEnabled returns a file that says whether the port is enabled. One that the file does not list is added.
func (p Port) WithEnabled(file yamlfile.Value, enabled bool) yamlfile.Value {
	word := yamlfile.Scalar(strconv.FormatBool(enabled))
	if strings.HasSuffix(p.at, ".unlisted") {
		return file.Append("ports", yamlfile.Mapping().WithText("id", strconv.Itoa(int(p.ID))).With("enabled", word))
	}
	return file.Set(p.at+".enabled", word)
}
