function check_octave_outside()
%CHECK_OCTAVE_OUTSIDE The class sysmat with its own regulariser, a support, complex rows and parts.
rand('seed', 1);
exact = {'algorithm', 'cgls', 'iterations', 300};
[S, x] = deal(sprand(80, 30, 0.3), 1 + rand(30, 1));
[A, y] = deal(sysmat(S, 'image', [5 6]), S * x);

square = speye(30) - spdiags(ones(30, 1), 1, 30, 30);
for L = {square, full(square), square(1:10, :)}
    expect(solve(A, y, exact{:}, 'beta', 20, 'prior_matrix', L{1}), (S' * S + 20 * L{1}' * L{1}) \ (S' * y));
end
expect(sparse(2 .\ A), S / 2);
expect(sparse([[A, S]; [square, square]]), [S, S; square, square]);

mask = true(5, 8);
mask([1 2 3 7 11 12 20 33 34 38]) = false;
X = zeros(5, 8);
X(mask) = x;
masked = sysmat(S, 'support', mask);
lastwarn('');
expect(solve(masked, y, exact{:}), X);
assert(isempty(lastwarn()), 'a solve with a support warns: %s', lastwarn());
expect(masked * x, y);
expect((masked .* x') * x, S * x .^ 2);
[K, c] = deal(speye(30) + sprand(30, 30, 0.05) / 4, 1 + rand(1, 30));
for model = {@(A) [A; square], @(A) A * K, @(A) A * diag(c), @(A) A + S, @(A) 2 * A}
    ours = model{1}(masked);
    assert(isequal(support(ours), mask));
    result = solve(ours, model{1}(S) * x, exact{:});
    assert(isequal(size(result), size(X)));
    expect(result, X);
end

warning('off', 'sysmat:warning', 'local');
Z = S + 1i * sprand(80, 30, 0.3);
[z, blur, D] = deal(sysmat(Z), speye(80) + sprand(80, 80, 0.05), spdiags(1 + rand(80, 1), 0, 80, 80));
for model = {@(Z) Z, @(Z) [Z; 2 * Z], @(Z) [square; Z], @(Z) blur * Z, @(Z) D * Z, @(Z) 1i * D * Z, @(Z) Z + S}
    [ours, theirs] = deal(model{1}(z), model{1}(Z));
    assert(is_complex(ours) && ~is_complex(ours'));
    expect(ours * x, [real(theirs * x); imag(theirs * x)]);
    expect(solve(ours, theirs * x, exact{:}), x);
end
expect(solve(z, Z * [x, 2 * x], exact{:}), [x, 2 * x]);

files = {[tempname() '.mtx'], [tempname() '.smx']};
store(A, files{1});
store(2 * A, files{2});
expect(sysmat(files) * x, [y; 2 * y]);
cellfun(@delete, files);
disp('all is well');
end

function expect(ours, theirs)
[ours, theirs] = deal(double(full(ours(:))), double(full(theirs(:))));
assert(norm(ours - theirs) <= 1e-4 * norm(theirs), 'a result differs from the sparse matrix''s');
end
