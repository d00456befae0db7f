package testenv

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"testing"
	"time"
)

// Certificates are the PEM files of a private authority, and of a server and a client that it signed.
type Certificates struct{ CA, ServerCert, ServerKey, ClientCert, ClientKey string }

// NewCertificates makes a set whose server is 127.0.0.1 and shop.test.
func NewCertificates(t testing.TB) (files Certificates) {
	t.Helper()
	folder := t.TempDir()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	var authority *x509.Certificate
	var authorityKey *ecdsa.PrivateKey
	issue := func(name string) (certificateFile, keyFile string) {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		must(err)
		template := &x509.Certificate{
			Subject: pkix.Name{CommonName: name}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
			IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, DNSNames: []string{"shop.test"}, BasicConstraintsValid: true, IsCA: authority == nil,
		}
		if authority == nil {
			authority, authorityKey = template, key
		}
		certificate, err := x509.CreateCertificate(rand.Reader, template, authority, key.Public(), authorityKey)
		must(err)
		private, err := x509.MarshalPKCS8PrivateKey(key)
		must(err)
		return writeFile(t, folder, name+".crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})),
			writeFile(t, folder, name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	}
	files.CA, _ = issue("authority")
	files.ServerCert, files.ServerKey = issue("server")
	files.ClientCert, files.ClientKey = issue("client")
	return files
}

// Nginx returns the directives of a server that wants a client certificate.
func (c Certificates) Nginx() string {
	return fmt.Sprintf("ssl_certificate %s; ssl_certificate_key %s; ssl_client_certificate %s; ssl_verify_client on;", c.ServerCert, c.ServerKey, c.CA)
}

// Memcached returns the arguments of a server that wants a client certificate.
func (c Certificates) Memcached() []string {
	return []string{"-Z", "-o", fmt.Sprintf("ssl_chain_cert=%s,ssl_key=%s,ssl_ca_cert=%s,ssl_verify_mode=2", c.ServerCert, c.ServerKey, c.CA)}
}
