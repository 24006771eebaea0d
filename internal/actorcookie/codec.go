package actorcookie

import (
	"errors"
	"fmt"

	"github.com/gorilla/securecookie"

	"github.com/dsauth-go/dsauth/internal/wire"
)

// ErrExpired is for a cookie that is past its last second.
var ErrExpired = errors.New("cookie: expired")

// A Codec writes cookies under the newest secret, and reads them under any.
type Codec struct {
	signers, encrypters []securecookie.Codec
}

// NewCodec takes a signer and an encrypter for each secret, the newest first.
func NewCodec(signers, encrypters []securecookie.Codec) *Codec {
	return &Codec{signers: signers, encrypters: encrypters}
}

// Write returns the value of a cookie with these contents.
func (codec *Codec) Write(c *Contents, encrypt bool) (string, error) {
	if len(c.Actor) == 0 {
		return "", errors.New("cookie: the actor is empty")
	}
	namespace := wire.CookieNamespace
	if c.Real != nil {
		namespace = wire.ImpersonationNamespace
	}
	// Given more than one codec, EncodeMulti would fall back on an older secret.
	value, err := securecookie.EncodeMulti(namespace, c.fields(), codec.codecs(encrypt)[0])
	if err != nil {
		return "", fmt.Errorf("cookie: %w", err)
	}
	return value, nil
}

func (codec *Codec) codecs(encrypted bool) []securecookie.Codec {
	if encrypted {
		return codec.encrypters
	}
	return codec.signers
}

// Read returns the contents of a genuine cookie, whether or not it has expired.
// To it, an impersonation has a bad signature.
func (codec *Codec) Read(value string) (*Contents, error) {
	return codec.read(wire.CookieNamespace, value)
}

// ReadImpersonation is [Codec.Read] for an impersonation, and for nothing else.
func (codec *Codec) ReadImpersonation(value string) (*Contents, error) {
	return codec.read(wire.ImpersonationNamespace, value)
}

func (codec *Codec) read(namespace, value string) (*Contents, error) {
	var p payload
	if err := wire.Decode(namespace, value, &p, codec.codecs(wire.IsEncrypted(value))); err != nil {
		return nil, fmt.Errorf("cookie: %w", err)
	}
	c, err := p.contents(value)
	if err == nil && namespace == wire.ImpersonationNamespace {
		c.Real, err = p.realContents(value)
	}
	if err != nil {
		return nil, fmt.Errorf("cookie: %w", err)
	}
	return c, nil
}
