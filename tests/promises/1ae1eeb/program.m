% Written against this release, and never changed. It uses every method that it added.
near = @(a, b) isequal(size(a), size(b)) && norm(a(:) - b(:)) < 1e-5 * norm(b(:));
lastwarn('');
A = sysmat('geometry', 'parallel', 'image', [4 4], 'angles', [0 30 90], 'bins', 6);
M = full(A);
X = reshape(1:32, 16, 2);
assert(issparse(sparse(A)) && nnz(A) == nnz(M) && numel(A) == 288 && length(A) == 18);
assert(near(A * X, M * X) && near((A' * A) * X, M' * M * X));
assert(near(full(-(2 * A) / 4), -M / 2) && near(full((A .* 3) ./ 2), 1.5 * M));
assert(near(full(A(8:9, :)), M(8:9, :)) && near(full(A(2:end, [2 end])), M(2:end, [2 end])));
f = as_function(A);
assert(near(f(X, 'notransp'), M * X) && near(f(M * X, 'transp'), M' * M * X));
assert(isequal(f([], 'size'), [18 16]) && near(apply(A, X), M * X));
assert(near(full(sysmat.loadobj(saveobj(2 * A'))), 2 * M'));
x = A.solve(M * (3 * ones(16, 1)), 'algorithm', 'pwls', 'beta', 1, 'iterations', 200);
assert(isequal(size(x), [4 4]) && max(abs(x(:) - 3)) < 0.03);
S = sysmat('geometry', 'spect', 'image', [5 5 3], 'views', 6, 'bins', 7, 'rows', 3, ...
           'orbit-radius', 9, 'collimator', [0.5 0.02]);
assert(near(solve(S, S * (2 * ones(75, 1)), 'algorithm', 'osem', 'subsets', 'auto'), 2 * ones(5, 5, 3)));
assert(isempty(strfind(lastwarn(), 'effect')));
disp('all is well');
