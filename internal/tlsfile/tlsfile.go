// Package tlsfile builds TLS settings from PEM files.
package tlsfile

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// Files names the PEM files of one end of a connection.
type Files struct {
	// CA holds the authorities that the other end's certificate must come from.
	CA string `yaml:"ca"`
	// Cert and Key are this end's certificate chain and private key.
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
	// ServerName is the name that a client expects in the server's
	// certificate, where that is not the host that it dials.
	ServerName string `yaml:"server-name"`
}

// RelativeTo returns f with its relative paths resolved against dir.
func (f Files) RelativeTo(dir string) Files {
	for _, path := range []*string{&f.CA, &f.Cert, &f.Key} {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
	return f
}

// Client returns a client's settings, or nil where f is empty. Without CA it
// trusts the system's authorities; with Cert and Key it offers mutual TLS.
func (f Files) Client() (*tls.Config, error) {
	if f == (Files{}) {
		return nil, nil //nolint:nilnil // no files means no TLS
	}
	certificates, pool, err := f.load()
	if err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, Certificates: certificates, RootCAs: pool, ServerName: f.ServerName}, nil
}

// Server returns a server's settings, or nil where f is empty. With CA it
// admits only clients that hold a certificate from it.
func (f Files) Server() (*tls.Config, error) {
	switch {
	case f == (Files{}):
		return nil, nil //nolint:nilnil // no files means no TLS
	case f.Cert == "" && f.Key == "":
		return nil, errors.New("a TLS server needs a certificate and its key")
	case f.ServerName != "":
		return nil, errors.New("server-name is for clients; a server's name is in its certificate")
	}
	certificates, pool, err := f.load()
	if err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: certificates, ClientCAs: pool}
	if pool != nil {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return config, nil
}

func (f Files) load() (certificates []tls.Certificate, pool *x509.CertPool, err error) {
	if (f.Cert == "") != (f.Key == "") {
		return nil, nil, errors.New("a TLS certificate and its key go together; one of them is missing")
	}
	if f.Cert != "" {
		pair, err := tls.LoadX509KeyPair(f.Cert, f.Key)
		if err != nil {
			return nil, nil, fmt.Errorf("certificate %s with key %s: %w", f.Cert, f.Key, err)
		}
		certificates = append(certificates, pair)
	}
	if f.CA != "" {
		text, err := os.ReadFile(f.CA)
		if err != nil {
			return nil, nil, fmt.Errorf("TLS authority: %w", err)
		}
		pool = x509.NewCertPool()
		if !pool.AppendCertsFromPEM(text) {
			return nil, nil, fmt.Errorf("TLS authority: %s holds no PEM certificate", f.CA)
		}
	}
	return certificates, pool, nil
}
