package cookie

import (
	"cmp"
	"errors"
	"log/slog"

	"github.com/gorilla/securecookie"

	"github.com/dsauth-go/dsauth/internal/jsonval"
	"github.com/dsauth-go/dsauth/internal/wire"
)

// A Signer signs JSON values as Python's itsdangerous does with URLSafeSerializer.
// Anyone can read a signed value; only a holder of the secret can make or change one.
// Printing a Signer shows nothing of the secret.
type Signer struct {
	key       func(namespace string) *wire.Key
	encrypter securecookie.Codec
}

var _ securecookie.Codec = (*Signer)(nil)

// NewSigner returns the signer for a secret. An empty secret is an error. One under 16 bytes
// works, with a warning to log, which may be nil for [slog.Default].
func NewSigner(secret string, log *slog.Logger) (*Signer, error) {
	if secret == "" {
		return nil, errors.New("the secret is empty; make one with `dsauth secret`")
	}
	if len(secret) < 16 {
		cmp.Or(log, slog.Default()).Warn("dsauth: a secret under 16 bytes can be guessed; make one with `dsauth secret`")
	}
	encrypter, err := newEncrypter(secret)
	if err != nil {
		return nil, err
	}
	cookieKey, tokenKey := wire.NewKey(wire.CookieNamespace, secret), wire.NewKey(wire.TokenNamespace, secret)
	impersonationKey := wire.NewKey(wire.ImpersonationNamespace, secret)
	return &Signer{
		key: func(namespace string) *wire.Key {
			switch namespace {
			case wire.CookieNamespace:
				return cookieKey
			case wire.TokenNamespace:
				return tokenKey
			case wire.ImpersonationNamespace:
				return impersonationKey
			}
			return wire.NewKey(namespace, secret)
		},
		encrypter: encrypter,
	}, nil
}

// Encode signs value under a namespace. A value is good only in its own namespace;
// "actor", "token" and "dsauth-impersonation" are the kit's own.
func (s *Signer) Encode(namespace string, value any) (string, error) {
	json, err := wire.Marshal(value)
	if err != nil {
		return "", err
	}
	return s.key(namespace).Sign(json)
}

// Decode checks the signature of signed and, only if it is good, unmarshals the value into dst.
func (s *Signer) Decode(namespace, signed string, dst any) error {
	return s.key(namespace).Open(signed, func(json []byte) error { return serializer{}.Deserialize(json, dst) })
}

// serializer is JSON within the limits of a credential, with integers kept whole.
type serializer struct{}

func (serializer) Serialize(src any) ([]byte, error) { return wire.Marshal(src) }

func (serializer) Deserialize(json []byte, dst any) error {
	if p, ok := dst.(wire.Payload); ok {
		return p.ReadPayload(json)
	}
	return jsonval.DecodeInto(json, dst)
}
