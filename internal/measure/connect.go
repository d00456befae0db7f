package measure

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/rtdstune/rtdstune/internal/input/tlsfiles"
)

// endpoint is a server that is not spoken to in HTTP.
type endpoint struct {
	network, address string
	tls              *tls.Config
}

func (e endpoint) dial(ctx context.Context) (net.Conn, error) {
	if e.tls != nil {
		return (&tls.Dialer{Config: e.tls}).DialContext(ctx, e.network, e.address)
	}
	return new(net.Dialer).DialContext(ctx, e.network, e.address)
}

// tlsFor returns nil for a plain connection. Files for one are a mistake, and not to be ignored.
func tlsFor(secure bool, files *tlsfiles.Files, host, secureScheme string) (*tls.Config, error) {
	switch {
	case !secure && files != nil:
		return nil, fmt.Errorf("tls is set, so the URL must start with %s://", secureScheme)
	case !secure:
		return nil, nil
	case files == nil:
		files = new(tlsfiles.Files)
	}
	return files.Config(host)
}

// explainTLS adds the cure to a failed handshake, and leaves other errors alone.
func explainTLS(err error) error {
	if err == nil {
		return nil
	}
	_, unknown := errors.AsType[x509.UnknownAuthorityError](err)
	_, misnamed := errors.AsType[x509.HostnameError](err)
	_, unverified := errors.AsType[*tls.CertificateVerificationError](err)
	_, plain := errors.AsType[tls.RecordHeaderError](err)
	cause := fmt.Sprintf("%.200s", err.Error())
	switch {
	case unknown:
		return &Problem{Cause: cause, Fix: "set tls.ca to the certificate of the authority that signed the server's"}
	case misnamed:
		return &Problem{Cause: cause, Fix: "set tls.server_name to a name in the server's certificate"}
	case unverified:
		return &Problem{Cause: cause, Fix: "renew the server's certificate, or correct this host's clock"}
	case plain || strings.Contains(cause, "HTTP response to HTTPS client"):
		return &Problem{Cause: "the server does not speak TLS on that port", Fix: "correct the port, or connect without TLS"}
	case strings.Contains(cause, "remote error: tls:"):
		return &Problem{Cause: cause, Fix: "set tls.cert and tls.key to a client certificate that the server accepts"}
	}
	return err
}
