// Package tlsfiles makes a client's TLS settings from PEM files.
package tlsfiles

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/rtdstune/rtdstune/internal/input/textfile"
)

// Files says whom to trust and who we are. The zero value trusts the system's authorities.
type Files struct {
	CA, Certificate, Key string
	// Insecure accepts any certificate.
	Insecure bool
	// ServerName is the name to ask for and to verify, where that is not the host connected to.
	ServerName string
}

// Config checks the files. The client's certificate is read again at each handshake, so one that
// is renewed in place keeps working.
func (f Files) Config(host string) (*tls.Config, error) {
	config := &tls.Config{ServerName: cmp.Or(f.ServerName, host), InsecureSkipVerify: f.Insecure}
	if f.CA != "" {
		pem, err := readPEM(f.CA)
		if err != nil {
			return nil, fmt.Errorf("certificate authority: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("certificate authority: %s holds no PEM certificate", f.CA)
		}
	}
	if (f.Certificate == "") != (f.Key == "") {
		return nil, errors.New("a client certificate and its key must be given together")
	}
	if f.Certificate == "" {
		return config, nil
	}
	first, err := f.pair()
	if err != nil {
		return nil, fmt.Errorf("client certificate %s: %w", f.Certificate, err)
	}
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		// In the middle of a renewal the two files do not match.
		if renewed, err := f.pair(); err == nil {
			return &renewed, nil
		}
		return &first, nil
	}
	return config, nil
}

func (f Files) pair() (tls.Certificate, error) {
	certificate, err := readPEM(f.Certificate)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := readPEM(f.Key)
	if err != nil {
		return tls.Certificate{}, err
	}
	if bytes.Contains(key, []byte("ENCRYPTED")) {
		return tls.Certificate{}, fmt.Errorf("the key %s has a passphrase; give one that has none", f.Key)
	}
	return tls.X509KeyPair(certificate, key)
}

func readPEM(path string) ([]byte, error) {
	return textfile.ReadFile(path, textfile.Options{MaxBytes: 8 << 20})
}
